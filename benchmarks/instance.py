"""What the benchmarks of a whole instance share: simulated studies, and a run as a browser follows it."""

import os
import time
from collections.abc import Callable
from typing import Any

from benchmarks.filtering import LEVELS
from tests.instances import Instance, Process, wait_until

RECORDS = 17
POLL_S = 0.25
STUDY = {"filters": [{"name": "kalman-phase"}], "advisors": [{"name": "vote"}], "snr_db": LEVELS}


def throw_away_instance() -> tuple[Any, Any]:
    """Set up Django in this process on a temporary folder with SQLite. Return a site and its manager."""
    os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
    for name in ("DATABASE_URL", "CPRWEB_S3_BUCKET", "CPRWEB_HTTPS"):
        os.environ.pop(name, None)
    import django
    from django.core.management import call_command

    django.setup()
    call_command("migrate", verbosity=0)
    from apps.accounts.sites import create_site
    from tests.fixtures import make_member

    site = create_site(name="Benchmark")
    return site, make_member(site)


def add_studies(*sizes: int) -> None:
    """Inside the instance: a version with each of these numbers of VF segments of 15 s, and the same CPR records."""
    from django.contrib.auth.models import User
    from django.db import transaction

    from apps.accounts.models import Site
    from apps.datasets.lifecycle import create_dataset
    from apps.datasets.versions.freezing import freeze
    from tests.fixtures import make_episode
    from tests.studies import clean_recording, cpr_recording

    site, admin = Site.objects.get(), User.objects.get(username="admin")
    dataset = create_dataset(user=admin, collaboration=site.own_collaboration, name="Simulated", rules={})
    for seed in range(RECORDS):
        make_episode(site, cpr_recording(seed), f"cpr-{seed}", simulated=True)
    for done, size in zip((0, *sizes), sizes, strict=False):
        with transaction.atomic():
            for seed in range(done, size):
                make_episode(site, clean_recording("VF", seed), f"ecg-{seed}", simulated=True)
        freeze(user=admin, dataset=dataset)


def settle_runs(instance: Instance) -> None:
    """Wait for the queue of runs alone. With no ingest worker, the episodes' summaries stay queued."""
    busy = "SELECT 1 FROM jobs_job WHERE queue = 'runs' AND status IN ('queued', 'running')"
    wait_until(lambda: not instance.sql(busy), "the jobs", patience_s=3600, every_s=0.2)
    assert not instance.sql("SELECT error FROM jobs_job WHERE status = 'failed'"), instance.output


def add_worker(instance: Instance, count: int, small_run: Callable[[], object]) -> Process:
    """Start the worker that makes `count` of them, and repeat a small run until each has loaded the methods."""
    worker = instance.start("worker", "--queue", "runs")
    working = "SELECT DISTINCT worker FROM jobs_job WHERE task = 'compute-chunk'"
    wait_until(lambda: small_run() and len(instance.sql(working)) == count, "the worker")
    return worker


def click_to_dashboard(instance: Instance, version: int) -> tuple[float, dict[str, Any]]:
    """The seconds until the dashboard's page, with all its figures' data, has arrived; and the run."""
    start = time.perf_counter()
    run = instance.post("/runs", json=STUDY | {"version": version})["id"]
    while (found := instance.get(f"/runs/{run}"))["status"] in ("queued", "running"):
        time.sleep(POLL_S if found["progress"] < 1 else POLL_S / 10)
    dashboard = instance.http.get(f"{instance.url}/runs/{run}/")
    seconds = time.perf_counter() - start
    assert dashboard.ok and "delta-snr-by-record" in dashboard.text, found["message"]
    assert sum(total["figures"]["done"] for total in found["totals"]) == found["cases"]
    return seconds, found
