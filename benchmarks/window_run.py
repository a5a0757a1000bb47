"""A window study of 100 hours of simulated CPR on a real instance: python -m benchmarks.window_run

Each episode has half an hour of CPR. The run is rls with vote on windows of 10 s. Its CPU time is that of the server
and the worker together, from the start to the finished summaries, as Linux's /proc gives it. The methods alone are
`suppress` and `advise` on the same windows, which are cut and band-passed beforehand. The run gives its advisor
several windows at once, so the methods are also timed with `advise_many`. The machine must be quiet.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

from benchmarks.instance import add_worker, settle_runs
from cprsignal import Recording, simulate, suppress
from cprsignal.advisors import advise, advise_many
from cprsignal.signals import ANALYSIS_FS
from cprsignal.studies.windows import prepared
from tests.instances import Instance, Process

FILTER, ADVISOR, WINDOW_S = "rls", "vote", 10
STUDY = {"study": "windows", "filters": [{"name": FILTER}], "advisors": [{"name": ADVISOR}], "window_s": [WINDOW_S]}
CYCLES, CYCLE_S, PAUSE_S = 15, 120, 12
WARM_UP, WHOLE = 1, 2  # These are the ids of the two versions.


def arrest(seed: int) -> Recording:
    rhythm = ("ASY", "PEA", "VF", "ASY")[seed % 4]
    cycle = [simulate.Phase(rhythm, CYCLE_S, cpr=True), simulate.Phase(rhythm, PAUSE_S, cpr=False)]
    return simulate.episode([cycle[1], *cycle * CYCLES], seed=seed, references=["impedance"])


def add_arrests(count: int) -> None:
    """Inside the instance: freeze one version of two episodes, and one of them all."""
    from django.contrib.auth.models import User

    from apps.accounts.models import Site
    from apps.datasets.lifecycle import create_dataset
    from apps.datasets.versions.freezing import freeze
    from tests.fixtures import make_episode

    site, admin = Site.objects.get(), User.objects.get(username="admin")
    rules = {"kinds": ["episode"]}
    dataset = create_dataset(user=admin, collaboration=site.own_collaboration, name="Simulated", rules=rules)
    for seeds in (range(2), range(2, count)):
        for seed in seeds:
            make_episode(site, arrest(seed), f"arrest-{seed}", simulated=True)
        freeze(user=admin, dataset=dataset)


def print_methods_alone() -> None:
    """Inside the instance: print the methods' CPU seconds with `advise` and with `advise_many`, and the windows."""
    from apps.datasets.models import Version
    from apps.runs.planning.material import material_for
    from apps.runs.planning.specification import written_out
    from apps.runs.studies.windows import WindowStudy, protocol_of

    specification, singly_s, together_s, windows = written_out(STUDY), 0.0, 0.0, 0
    material = material_for(Version.objects.get(pk=WHOLE), specification)
    for number, episode in enumerate([material.ecgs[0], *material.ecgs]):
        signals = WindowStudy().load(episode, specification)
        ready = [prepared(signals, each.span, protocol_of(specification)) for each in material.variants[episode.key]]
        start = time.process_time()
        outputs = [suppress(each.mixed, ANALYSIS_FS, each.compressions, FILTER, each.references) for each in ready]
        filtered = time.process_time()
        for window, output in zip(ready, outputs, strict=True):
            for ecg in (window.mixed, output):
                advise(ecg, ANALYSIS_FS, ADVISOR, window.compressions)
        advised = time.process_time()
        advise_many([window.mixed for window in ready] + outputs, ADVISOR)
        if number:  # The first pass only loads the methods.
            singly_s += advised - start
            together_s += filtered - start + time.process_time() - advised
            windows += len(ready)
    print(singly_s, together_s, windows)


def inside(instance: Instance, call: str) -> str:
    """Call one of this module's functions in the instance, however long it takes, and return what it printed."""
    process = instance.start("shell", "--no-imports", "--command", f"from benchmarks.window_run import *; {call}")
    assert process.popen.wait() == 0, process.output
    return process.output


def cpu_s(processes: list[Process]) -> float:
    stats = (Path(f"/proc/{pid}/stat").read_text() for process in processes for pid in process.family())
    return sum(int(ticks) for stat in stats for ticks in stat.rpartition(")")[2].split()[11:15]) / os.sysconf(
        "SC_CLK_TCK"
    )


def run(instance: Instance, version: int) -> tuple[float, int]:
    """Return the seconds by the clock until the run and its summaries are done, and the number of windows."""
    start = time.perf_counter()
    number = instance.post("/runs", json=STUDY | {"version": version})["id"]
    settle_runs(instance)
    seconds, found = time.perf_counter() - start, instance.get(f"/runs/{number}")
    assert sum(total["figures"]["done"] for total in found["totals"]) == found["cases"], found["message"]
    return seconds, found["cases"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=100, help="of CPR (default: 100)")
    count = round(parser.parse_args().hours * 3600 / (CYCLES * CYCLE_S))
    with tempfile.TemporaryDirectory() as folder, Instance(folder) as instance:
        server = instance.serve("--web-only")
        instance.sign_in()
        inside(instance, f"add_arrests({count})")
        processes = [server, add_worker(instance, 1, lambda: run(instance, WARM_UP))]
        before_s = cpu_s(processes)
        one, windows = run(instance, WHOLE)
        ours = cpu_s(processes) - before_s
        alone, together, theirs = map(float, inside(instance, "print_methods_alone()").split()[-3:])
        assert theirs == windows
        print(f"{windows:,} windows of {count} episodes on {'PostgreSQL' if instance.postgres else 'SQLite'}")
        print(
            f"CPU time: the run {ours:.1f} s, its methods alone {alone:.1f} s: {ours / alone:.2f} (target: 1.5 at most)"
        )
        print(f"With advise_many the methods take {together:.1f} s: {ours / together:.2f}")
        add_worker(instance, 2, lambda: run(instance, WARM_UP))
        two, _ = run(instance, WHOLE)
        print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times as fast (target: 1.7 at least)")


if __name__ == "__main__":
    main()
