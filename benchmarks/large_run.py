"""The memory and the locks of a very large run, on a real instance: python -m benchmarks.large_run --results 5000000

The version has 5,000 patients. A mixture run is started, cancelled and resumed as any other is. Its results are then
drawn at random and not computed, and a real worker ends it. Linux only.
"""

import argparse
import re
import sqlite3
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from benchmarks.instance import STUDY, settle_runs
from tests.instances import Instance, Process

TARGET_MB = 1000
PATIENTS = 5000
SAMPLE = 8
CHUNKS_AT_ONCE = 100
SMALL, LARGE = 1, 2  # the versions
DOWNLOADS = ("cases?every_snr=true", "report.html", "counts.json", "pooled.csv?by=rhythm", "results.parquet")


def add_versions(results: int, windows: bool) -> None:
    """Inside the instance."""
    import numpy as np
    from django.contrib.auth.models import User

    from apps.accounts.models import Site
    from benchmarks.made_up_run import LEVELS, episode_version, mixture_version
    from tests.studies import small_version

    model = small_version(Site.objects.get(), User.objects.get(username="admin"))
    if windows:
        episode_version(model, PATIENTS)
    else:  # A seventh of the ECGs are asystole, which has one level.
        ecgs = int(0.995 * results / SAMPLE / (len(LEVELS) * 6 / 7 + 1 / 7))
        mixture_version(model, np.random.default_rng(0), ecgs, PATIENTS, PATIENTS)


def plan(run_id: int, resume: bool = False) -> None:
    """Inside the instance: do the job that plans the run, and with `resume`, let it fail and go on."""
    from apps.jobs.models import Job, Status
    from apps.jobs.waiting import wait_for
    from apps.runs.lifecycle import stop_run
    from apps.runs.models import Run
    from apps.runs.scoring.chunks import resume_run

    wait_for(Job.objects.filter(task="plan-run"))
    if resume:
        stop_run(run=Run.objects.get(pk=run_id), status=Status.FAILED)
        resume_run(Run.objects.get(pk=run_id))
        wait_for(Job.objects.filter(task="plan-run"))


def make_up_chunks(run_id: int) -> None:
    """Inside the instance: store made-up results as the run's chunks. One file holds those of many."""
    import numpy as np

    from apps.jobs import queue
    from apps.jobs.models import Job
    from apps.runs import results
    from apps.runs.models import Run
    from benchmarks.made_up_run import in_arm, mixture_cases

    run, rng = Run.objects.get(pk=run_id), np.random.default_rng(0)
    queue.cancel(Job.objects.all())
    segments = {segment.key: segment for segment in run.version.segments.only("version", "key", "rhythm_class")}
    ease, chunks = {key: rng.normal() for key in segments}, list(run.chunks.order_by("pk"))
    for first in range(0, len(chunks), CHUNKS_AT_ONCE):
        some = chunks[first : first + CHUNKS_AT_ONCE]
        pairs = [(segments[ecg], chunk.artefacts[0]) for chunk in some for ecg in chunk.ecgs]
        results.write(some[0].file, in_arm(mixture_cases(pairs, ease, rng), 0, rng), run.study)
        run.chunks.filter(pk__in=[chunk.pk for chunk in some[1:]]).delete()
    run.chunks.update(done=True)


def make_up_window_run(count: int) -> None:
    """Inside the instance: a window run whose chunks are all done."""
    import numpy as np

    from apps.runs import results
    from apps.runs.models import Run
    from apps.runs.planning.specification import arms_of, written_out
    from benchmarks.made_up_run import LENGTHS_S, in_arm, window_cases
    from cprsignal import __version__

    specification = written_out(STUDY | {"study": "windows", "window_s": LENGTHS_S, "pauses": True})
    moments, rng = count // PATIENTS // len(LENGTHS_S), np.random.default_rng(0)
    stored = {"study": "windows", "specification": specification.model_dump(mode="json"), "status": "running"}
    stored |= {"name": "Made-up results", "software_version": __version__}
    run = Run.objects.create(collaboration_id=1, version_id=LARGE, cases=PATIENTS * moments * len(LENGTHS_S), **stored)
    run.arms.create(position=0, **next(arms_of(specification)))
    episodes = list(run.version.segments.all())
    for first in range(0, PATIENTS, CHUNKS_AT_ONCE):
        table = in_arm(window_cases(episodes[first : first + CHUNKS_AT_ONCE], moments, rng), 0, rng)
        results.write(run.chunks.create(ecgs=[], arms=[0], rows=len(table), done=True).file, table, run.study)


def enqueue(task: str, run_id: int) -> None:
    """Inside the instance. Before `mend-run`, a patient's segments go, as they do in an erasure."""
    from apps.datasets.models import Segment
    from apps.jobs import queue

    if task == "mend-run":
        Segment.objects.filter(version=LARGE, patient_key="p7").delete()
    queue.enqueue(task, [run_id], "runs")


def inside(instance: Instance, function: Any, *arguments: Any) -> None:
    code = f"from benchmarks.large_run import *; {function.__name__}(*{arguments!r})"
    process = instance.start("shell", "--no-imports", "--command", code)
    assert not process.popen.wait(), process.output


class Meter:
    """Prints each step's time, the peak memory of the process that did it, and the longest that SQLite was locked."""

    def __init__(self, instance: Instance) -> None:
        self.database, self.worst_mb = instance.data_dir / "cprweb.sqlite3", 0.0
        print(f"{'':36}{'seconds':>9}{'CPU s':>9}{'peak MB':>9}{'lock s':>9}")

    def _watch_lock(self, ended: threading.Event, held: list[float]) -> None:
        with closing(sqlite3.connect(self.database, 0, isolation_level=None)) as connection:
            since = None
            while not ended.wait(0.01) or since:
                try:
                    connection.executescript("BEGIN IMMEDIATE; ROLLBACK")
                    held.append(time.monotonic() - since if since else 0.0)
                    since = None
                except sqlite3.OperationalError:
                    since = since or time.monotonic()

    @contextmanager
    def step(self, name: str, process: Process | None = None) -> Iterator[None]:
        def cpu_s() -> float:
            fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in family())
            return sum(int(own[11]) + int(own[12]) for own in fields) / 100

        def family() -> list[int]:
            return process.family() if process else []

        for pid in family():
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # The peak starts again from what it holds now.
        ended, held, began, before = threading.Event(), [0.0], time.monotonic(), cpu_s()
        watcher = threading.Thread(target=self._watch_lock, args=(ended, held), daemon=True)
        watcher.start()
        yield
        took_s = time.monotonic() - began
        ended.set()
        watcher.join()
        reports = (Path(f"/proc/{pid}/status").read_text() for pid in family())
        peak_mb = sum(int(re.findall(r"VmHWM:\s*(\d+)", report)[0]) for report in reports) * 1024 / 1e6
        self.worst_mb = max(self.worst_mb, peak_mb)
        used = f"{cpu_s() - before:9.1f}{peak_mb:9.0f}" if process else " " * 18
        print(f"{name:36}{took_s:9.1f}{used}{max(held):9.2f}", flush=True)


def started_mixture_run(instance: Instance, meter: Meter) -> int:
    body = STUDY | {"version": LARGE, "records_per_ecg": SAMPLE}
    with meter.step("Estimating", instance.server):
        instance.post("/runs/estimate", json=body)
    with meter.step("Starting", instance.server):
        run = instance.post("/runs", json=body)["id"]
    with meter.step("Planning, failing and resuming"):
        inside(instance, plan, run, True)
    with meter.step("Cancelling", instance.server):
        instance.post(f"/runs/{run}/cancel")
    instance.sql("UPDATE runs_run SET status = 'running' WHERE id = %s", run)
    inside(instance, make_up_chunks, run)
    return run


def fetch(instance: Instance, path: str) -> None:
    headers = {"Authorization": f"Bearer {instance.token()}"}
    with instance.http.get(f"{instance.url}/api/v1{path}", headers=headers, stream=True) as response:
        assert response.ok and sum(map(len, response.iter_content(2**20))), response.status_code


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=500_000)
    parser.add_argument("--windows", action="store_true", help="a window run, which is only ended")
    parser.add_argument("--no-csv", action="store_true", help="leave out the slowest step")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Instance(folder, sqlite=True) as instance:
        server = instance.serve("--web-only")
        instance.token()
        inside(instance, add_versions, given.results, given.windows)
        meter, run = Meter(instance), 1
        if given.windows:
            inside(instance, make_up_window_run, given.results)
        else:
            run = started_mixture_run(instance, meter)
        # The worker first does a real run, so that it holds all the code and kernels that one in use does.
        worker = instance.start("worker", "--queue", "runs")
        with meter.step("A run of 32 results, to compare", worker):
            instance.post("/runs", json=STUDY | {"version": SMALL})
            settle_runs(instance)
        with meter.step("Ending, with totals and summaries", worker):
            inside(instance, enqueue, "finish-run", run)
            settle_runs(instance)
        ended = instance.get(f"/runs/{run}")
        assert sum(total["figures"]["cases"] for total in ended["totals"]) == ended["cases"], ended["message"]
        for name in DOWNLOADS:
            with meter.step(name, server):
                fetch(instance, f"/runs/{run}/{name}")
        # By now the server holds whatever the downloads leave behind.
        with meter.step("The dashboard's page", server):
            instance.sign_in()
            page = instance.http.get(f"{instance.url}/runs/{run}/")
            assert page.ok, instance.output
        if not given.no_csv:
            with meter.step("results.csv", server):
                fetch(instance, f"/runs/{run}/results.csv")
        with meter.step("Rewriting after an erasure", worker):
            inside(instance, enqueue, "mend-run", run)
            settle_runs(instance)
        assert instance.get(f"/runs/{run}")["erased_patients"]
    print(f"{ended['cases']:,} results, and a page of {len(page.content) / 1e6:.1f} MB.")
    print(f"The highest peak is {meter.worst_mb:.0f} MB; the target is under {TARGET_MB:,}.")
    return int(meter.worst_mb >= TARGET_MB)


if __name__ == "__main__":
    sys.exit(main())
