"""Which workers are alive."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from django.conf import settings
from django.db import Error, connection
from django.db.models import QuerySet
from django.db.models.functions import Now

from apps.jobs.models import Worker

log = logging.getLogger(__name__)


def live_workers(queue: str) -> QuerySet[Worker]:
    return Worker.objects.filter(queue=queue, seen_at__gt=Now() - timedelta(seconds=settings.JOB_LEASE_S))


def repeat_for_ever(step: Callable[[], None], interval_s: float) -> None:
    """Outlives any error, and a database that goes away and comes back."""
    while True:
        try:
            step()
            if settings.HEARTBEAT_FILE:
                Path(settings.HEARTBEAT_FILE).touch()
        except Exception as error:
            log.warning("%s failed (%s) and will be tried again.", step.__name__, type(error).__name__)
            connection.close()
        time.sleep(interval_s)


def keep_announcing(name: str, queues: list[str]) -> None:
    def announce() -> None:
        for queue in queues:
            Worker.objects.update_or_create(name=name, queue=queue, defaults={"seen_at": Now()})

    threading.Thread(target=repeat_for_ever, args=(announce, settings.JOB_LEASE_S / 4), daemon=True).start()


def withdraw(name: str) -> None:
    with suppress(Error):  # the row goes stale by itself
        Worker.objects.filter(name=name).delete()
