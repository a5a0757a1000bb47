"""The papers' study on a real instance, from the click to the dashboard: python -m benchmarks.whole_run

17 CPR records × 191 ECGs × 5 levels, simulated, with kalman-phase, and vote on the clean, mixed and filtered signals.
The instance is embedded, or on PostgreSQL and Redis if DATABASE_URL names a server. Its workers have done a small run
before. Times are by the clock, so the machine must be quiet. Memory is read from Linux's /proc.
"""

import argparse
import re
import statistics
import tempfile
from pathlib import Path

from benchmarks.filtering import LEVELS, cpu_s, with_statsmodels
from benchmarks.instance import RECORDS, add_worker, click_to_dashboard, settle_runs
from cprsignal import simulate
from cprsignal.studies.mixture import mix
from tests.instances import Instance, Process

WARM_UP, STUDY, TENFOLD = 1, 2, 3  # the versions
SAMPLE = 100


def statsmodels_s() -> float:
    """For one mixture: the median CPU time of its filtering alone, with 8 states, once the model is set up."""
    records = [simulate.artefact(15, seed=seed, style="manual", pauses="none")[:2] for seed in range(RECORDS)]
    cases = (mix(simulate.ecg("VF", 15, seed=n), records[n % RECORDS], LEVELS[n % len(LEVELS)]) for n in range(SAMPLE))
    return statistics.median(cpu_s(with_statsmodels(case.mixed, case.compressions), 3) for case in cases)


def timed(instance: Instance, version: int, repeats: int) -> tuple[float, int]:
    """The median seconds, and the number of mixtures."""
    runs = []
    for _ in range(repeats):
        settle_runs(instance)
        runs.append(click_to_dashboard(instance, version))
    return statistics.median(seconds for seconds, _ in runs), runs[0][1]["cases"]


def peak_mb(worker: Process) -> float:
    """The peaks of its three processes, added up."""
    reports = (Path(f"/proc/{pid}/status").read_text() for pid in worker.family())
    return sum(int(re.findall(r"VmHWM:\s*(\d+)", report)[0]) for report in reports) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecgs", type=int, default=191, help="in the study (default: 191)")
    parser.add_argument("--repeats", type=int, default=3, help="of the study, for a median (default: 3)")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Instance(folder) as instance:
        instance.serve("--web-only")
        instance.sign_in()
        instance.python(f"from benchmarks.instance import *; add_studies(2, {given.ecgs}, {10 * given.ecgs})")
        workers = [add_worker(instance, 1, lambda: click_to_dashboard(instance, WARM_UP))]
        one, mixtures = timed(instance, STUDY, given.repeats)
        settle_runs(instance)
        theirs = statsmodels_s() * mixtures
        print(f"{mixtures:,} mixtures on {'PostgreSQL and Redis' if instance.postgres else 'SQLite'}")
        print(f"statsmodels' filtering alone: {theirs:.1f} s ({1000 * theirs / mixtures:.1f} ms each)")
        print(f"One worker: {one:.2f} s, {theirs / one:.1f} times as fast (target: 10 at least)", flush=True)
        workers.append(add_worker(instance, 2, lambda: click_to_dashboard(instance, WARM_UP)))
        two, _ = timed(instance, STUDY, given.repeats)
        print(f"Two workers: {two:.2f} s, {one / two:.2f} times as fast as one (target: 1.7 at least)", flush=True)
        large, more = timed(instance, TENFOLD, 1)
        print(f"{more:,} mixtures, two workers: {large:.1f} s, {large / two:.1f} times as long (target: 11 at most)")
        settle_runs(instance)
        print(f"A worker's peak memory: {max(map(peak_mb, workers)):.0f} MB (target: under 1,000)")


if __name__ == "__main__":
    main()
