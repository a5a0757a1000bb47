"""The process in which tasks run, so that one that hangs or crashes can be killed without its worker.

It reads job ids from its standard input and answers each with a line of JSON. It lasts from job to job, because
loading the numerical libraries takes seconds, and ends when its worker does.
"""

import errno
import json
import logging
import os
import sys
import threading
import traceback
from queue import SimpleQueue

import django

log = logging.getLogger("worker")


def _listen(job_ids: SimpleQueue[int]) -> None:
    for line in sys.stdin:
        job_ids.put(int(line))
    os._exit(0)


def _attempt(job_id: int) -> tuple[str, str]:
    """The outcome (done, again or failed) and its cause."""
    from django.db import InterfaceError, OperationalError, close_old_connections, connection

    from apps.jobs.models import Job
    from worker.tasks import TASKS

    try:
        close_old_connections()
        job = Job.objects.get(pk=job_id)
        TASKS[job.task].perform(job)
    except (InterfaceError, OperationalError) as error:
        connection.close()
        if "full" in str(error):
            return "failed", "The database's disk is full. Free some space, then retry."
        return "again", "The database could not be reached."
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            return "failed", "The disk is full. Free some space, then retry."
        # An error's own text may quote a file's name or content, so only its type and place are told.
        kind = type(error).__name__
        log.error("Job %d raised %s at\n%s", job_id, kind, "".join(traceback.format_tb(error.__traceback__)))
        return "failed", f"An unexpected {kind} stopped the work. The server's log has the place, under job {job_id}."
    return "done", ""


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a method prints must not be taken for an answer
    job_ids: SimpleQueue[int] = SimpleQueue()
    threading.Thread(target=_listen, args=(job_ids,), daemon=True).start()
    django.setup()
    while True:
        print(json.dumps(_attempt(job_ids.get())), file=answers, flush=True)


if __name__ == "__main__":
    main()
