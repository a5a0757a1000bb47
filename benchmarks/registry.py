"""A registry of 5,000 simulated arrests against one of 500: python -m benchmarks.registry

Each size gets a fresh instance with its workers: embedded, or on PostgreSQL and Redis if DATABASE_URL names a server.
Every episode has a patient and an ECG of its own, about 80 marks a minute, and its summary. A site's manager then opens
lists, counts, curates, freezes, exports, and imports the archive into a second site. Meanwhile another person pans
through signals. The first count cuts and measures every episode, and the freeze builds on that, so their sum is given
too. All four jobs are first rehearsed on five other episodes, so that loading libraries is not timed. Memory is given
both as a worker's peak and as what that adds to the idle worker, since the libraries are most of a small peak.
Both instances run at once, and take turns at each request and job. No statistics are gathered for PostgreSQL.
The larger instance also gets the writes that grow with their input. The machine must be a quiet Linux one.
"""

import argparse
import signal
import statistics
import tempfile
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.registry_watching import Watched, watching
from tests.instances import Instance, wait_until

EPISODES = "benchmarks.registry_episodes"
REPEATS, REHEARSALS, IDLE_S, LONGEST_S = 14, 40, 6, 7200
TABLE_ROWS, SHEET_ROWS = 50_000, 1_000
LISTS = {
    "Episode list": "/episodes/",
    "Episode list, sorted and filtered": "/episodes/?order=-fraction&rhythm=VF&age_min=60",
    "Patient list": "/patients/",
    "Patient list, filtered": "/patients/?first_rhythm=VF&order=age",
    "Patient list, by fraction": "/patients/?order=-fraction",
    "Episode list (API), sorted and filtered": "/api/v1/episodes?order=-fraction&rhythm=VF&age_min=60",
    "Table of shocks": "/quality/shocks/",
    "CPR quality page": "/quality/",
}
JOBS = {"First count": "runs", "Freezing": "runs", "Export": "archives", "Import": "archives"}  # with their queues
PARTS = ("lists", "datasets", "writes")


@dataclass
class Trial:
    """One instance, and what has been measured on it."""

    instance: Instance
    size: int
    seconds: float
    dataset: str = ""  # its path
    version: int = 0
    requests_ms: dict[str, float] = field(default_factory=dict)
    steps: dict[str, Watched] = field(default_factory=dict)

    @property
    def archive(self) -> Path:
        return self.instance.folder / "archive.zip"

    def api(self, method: str, path: str, **options: Any) -> Any:
        answer = self.instance.request(method, path, user="manager", **options)
        assert answer.ok, f"{answer.status_code} from {path}: {answer.text[:300]}"
        return answer.json() if answer.content else None

    def page(self, path: str) -> str:
        answer = self.instance.http.get(self.instance.url + path, allow_redirects=False)
        assert answer.status_code == 200, f"{answer.status_code} from {path}"
        return answer.text

    def job(self, path: str, **options: Any) -> dict[str, Any]:
        """Start a job, and follow it to its end as its page does."""
        address = f"/dataset-jobs/{self.api('POST', path, **options)['id']}"
        wait_until(lambda: self.api("GET", address)["finished_at"], address, LONGEST_S, every_s=0.25)
        ended = self.api("GET", address)
        assert ended["status"] == "done", ended
        return ended

    def step(self, name: str, work: Callable[[], Any]) -> Any:
        # The first episode is spared, since it is the one that is erased.
        with watching(self.instance, range(2, self.size + 1), self.seconds) as found:
            result = work()
        self.steps[name] = found
        lock = "" if self.instance.postgres else f"; locked for {found.locked_s:.2f} s at most"
        lock += "; longest transaction {:.2f} s ({})".format(*found.longest) if found.longest[1] else ""
        windows = f"p95 of {len(found.windows_s)} windows {found.p95_ms:.0f} ms, {found.failures} failed"
        peaks = "".join(f", {who} {mb:.0f} MB" for who, mb in found.peaks_mb.items() if who in ("web", JOBS.get(name)))
        print(f"  {name} at {self.size:,}: {found.seconds:.1f} s{peaks}; {windows}{lock}", flush=True)
        return result


def compare(trials: list[Trial], name: str, request: Callable[[Trial, int], object]) -> None:
    """Note each instance's median time for a request, which is given its turn's number.

    The instances take turns, so that whatever else slows the machine slows both. The first turn only warms up.
    """
    taken: list[list[float]] = [[] for _ in trials]
    for turn in range(1 + REPEATS):
        for trial, own in list(zip(trials, taken, strict=True))[:: -1 if turn % 2 else 1]:
            before = time.perf_counter()
            request(trial, turn)
            own.append(1000 * (time.perf_counter() - before))
    for trial, own in zip(trials, taken, strict=True):
        trial.requests_ms[name] = statistics.median(own[1:])
    print(f"  {name}:", " and ".join(f"{trial.requests_ms[name]:,.0f} ms" for trial in trials), flush=True)


def new_dataset(trial: Trial, site: str) -> str:
    [own] = [each["id"] for each in trial.api("GET", "/collaborations")["items"] if site in each["name"]]
    return f"/datasets/{trial.api('POST', '/datasets', json={'name': f'All of {site}', 'collaboration': own})['id']}"


def rehearse(trial: Trial) -> None:
    """Do each job once at a site of its own, which leaves nothing cut or measured for the registry."""
    dataset = new_dataset(trial, "Rehearsal")
    cold = "SELECT 1 FROM jobs_worker WHERE queue = 'runs' AND name NOT IN (SELECT worker FROM jobs_job)"
    for turn in range(REHEARSALS):  # Any worker may get a count, and each has its libraries to load.
        trial.job(f"{dataset}/count-jobs", json={"segment_s": 10 + turn / 10})  # Another length is cut anew.
        if not trial.instance.sql(cold):
            break
    else:
        print("  (A worker got no rehearsal, so the first count may include its loading.)", flush=True)
    export(trial, trial.job(f"{dataset}/freeze-jobs")["version"])
    import_again(trial)
    trial.instance.settle()


def open_lists(trials: list[Trial]) -> None:
    for name, path in LISTS.items():
        compare(trials, name, partial(lambda path, trial, turn: trial.page(path), path))


def curate(trials: list[Trial]) -> None:
    """Count, look, decide, freeze and export."""
    kept = {}
    for trial in trials:
        trial.dataset = new_dataset(trial, "Registry")
        trial.step("First count", partial(trial.job, f"{trial.dataset}/count-jobs", json={}))
        kept[trial.size] = trial.api("GET", f"{trial.dataset}/candidates")
        print(f"  ({kept[trial.size]['count']:,} segments are kept.)", flush=True)

    def decide(trial: Trial, turn: int) -> None:
        segment = {name: kept[trial.size]["items"][turn][name] for name in ("episode", "key")}
        body = {"segments": [segment], "action": "exclude", "reason": "Noise"}
        trial.api("POST", f"{trial.dataset}/decisions?effects=true", json=body)

    compare(trials, "Repeated count", lambda trial, turn: trial.api("GET", f"{trial.dataset}/count?all_patients=false"))
    compare(trials, "Gallery page", lambda trial, turn: trial.page(f"{trial.dataset}/gallery/?page={1 + turn}"))
    compare(trials, "Gallery decision", decide)
    for trial in trials:
        trial.version = trial.step("Freezing", partial(trial.job, f"{trial.dataset}/freeze-jobs"))["version"]
    for trial in trials:
        trial.step("Export", partial(export, trial, trial.version))
        print(f"  (The archive has {trial.archive.stat().st_size / 1e6:,.1f} MB.)", flush=True)


def export(trial: Trial, version: int) -> None:
    job = trial.job(f"/versions/{version}/exports")
    answer = trial.instance.request("GET", f"/dataset-jobs/{job['id']}/archive.zip", user="manager", stream=True)
    answer.raise_for_status()
    with trial.archive.open("wb") as file:
        file.writelines(answer.iter_content(2**20))


def import_again(trial: Trial) -> None:
    opened = trial.api("POST", "/imports", json={"size": trial.archive.stat().st_size, "site": "receiving"})
    with trial.archive.open("rb") as file:
        for number, piece in enumerate(iter(partial(file.read, opened["piece_bytes"]), b"")):
            trial.api("PUT", f"/imports/{opened['id']}/pieces/{number}", data=piece)
    trial.job(f"/imports/{opened['id']}/start")


def write_much(trial: Trial) -> None:
    """The writes that grow with their input."""
    post, instance = partial(trial.api, "POST"), trial.instance

    def for_all(path: str, **fields: str) -> None:
        assert "notice error" not in instance.submit(path, all="1", **fields).text

    rows = "".join(f"compression,{trial.seconds * n / TABLE_ROWS:.6f}\n" for n in range(TABLE_ROWS))
    table = {"file": ("table.csv", "kind,start_s\n" + rows)}
    added = trial.step(f"Table of {TABLE_ROWS:,} rows", lambda: post("/episodes/1/annotation-tables", files=table))
    assert added["marks"] == TABLE_ROWS
    noise = {"key": "0" * 32, "revision": 0, "mark": {"kind": "noise", "start_s": 1, "end_s": 2}}
    trial.step("First edit, which copies them", lambda: post("/episodes/1/edits", json={"changes": [noise]}))
    sheet = "patient,age,sex,rosc\n" + "".join(f"N-{n},{20 + n % 70},f,yes\n" for n in range(SHEET_ROWS))
    form = {"files": {"sheet": ("sheet.csv", sheet)}, "data": {"site": "registry"}}
    trial.step(f"Sheet of {SHEET_ROWS:,} patients", lambda: post("/patients/sheet", **form))
    trial.page("/patients/")  # for the cookie that a form needs
    trial.step("Tagging every patient", lambda: for_all("/patients/selection/", tag="seen"))
    trial.step("Setting every episode's CPR", lambda: for_all("/episodes/selection/", action="cpr:mechanical"))
    assert instance.sql("SELECT DISTINCT tags FROM episodes_patient") == [("seen",)]
    assert instance.sql("SELECT DISTINCT cpr_kind FROM episodes_episode") == [("mechanical",)]
    order = {"episodes": list(range(1, trial.size + 1)), "annotators": ["manager"], "blind": False}
    trial.step("Assigning every episode", lambda: post("/assignments", json=order))
    trial.step("Erasing the patient with the table", lambda: trial.api("DELETE", "/patients/1?confirm=S-00001"))


@contextmanager
def serving(folder: Path, made: Path, size: int, seconds: int) -> Iterator[Trial]:
    """Give a new instance with this many of the episodes that were `made`, once it has warmed up."""
    with tempfile.TemporaryDirectory(dir=folder) as own, Instance(own, CPRWEB_LOG_LEVEL="INFO") as instance:
        printed = run_to_the_end(instance, f"copy_from({str(made)!r}, {size}, {seconds})")
        session, instance.tokens["manager"] = printed.split()[-2:]
        instance.http.cookies.set("sessionid", session)
        instance.serve()
        queues = "SELECT DISTINCT queue FROM jobs_worker"
        wait_until(lambda: len(instance.sql(queues)) == 3, "the workers", every_s=0.5)
        time.sleep(IDLE_S)  # A queue's other workers may still be starting.
        marked = "annotations_annotation JOIN annotations_layer AS layer ON layer.id = layer_id"
        [(marks,)] = instance.sql(f"SELECT count(*) FROM {marked} WHERE episode_id <= %s", size)
        database = "PostgreSQL and Redis" if instance.postgres else "SQLite"
        print(f"{size:,} episodes of {seconds:g} s with {marks:,} marks, on {database}", flush=True)
        trial = Trial(instance, size, seconds)
        trial.step("Warming up", partial(rehearse, trial))
        yield trial


def run_to_the_end(instance: Instance, call: str) -> str:
    """Call a function of `registry_episodes` inside the instance, however long it takes. Return what it printed."""
    process = instance.start("shell", "--no-imports", "--command", f"import {EPISODES}; {EPISODES}.{call}")
    assert not process.popen.wait(), process.output
    return process.output


def measure(small: Trial, large: Trial, parts: Collection[str]) -> None:
    for trial in (small, large):
        trial.step("Idle", partial(time.sleep, IDLE_S))
    if "lists" in parts:
        open_lists([small, large])
    if "datasets" in parts:
        curate([small, large])
    if "writes" in parts:
        write_much(large)
        large.instance.settle()
    if "datasets" in parts:  # It comes last, since the workers then summarise what it brought.
        small.step("Import", partial(import_again, small))
        small.instance.server.kill()
        large.step("Import", partial(import_again, large))


def added_mb(trial: Trial, name: str) -> float:
    return max(0, trial.steps[name].peaks_mb[JOBS[name]] - trial.steps["Idle"].peaks_mb[JOBS[name]])


def report(small: Trial, large: Trial) -> None:
    def row(name: str, before: float, after: float, unit: str, target: str) -> None:
        ratio = f"{after / before:.2f}" if before >= 0.05 else ""
        print(f"| {name} | {before:,.1f} {unit} | {after:,.1f} {unit} | {ratio} | {target} |")

    print(f"\n| | {small.size:,} episodes | {large.size:,} | Ratio | At most |\n|---|---|---|---|---|")
    for name, before in small.requests_ms.items():
        row(name, before, large.requests_ms[name], "ms", "" if name == "CPR quality page" else "2")
    for name in (name for name in JOBS if name in small.steps):
        one, other, bound = small.steps[name], large.steps[name], name != "First count"
        row(name, one.seconds, other.seconds, "s", f"{1.1 * large.size / small.size:g}" if bound else "")
        for title, who in (("worker", JOBS[name]), ("web server", "web")):
            if who in one.peaks_mb and who in other.peaks_mb:
                row(f"{name}, peak of the {title}", one.peaks_mb[who], other.peaks_mb[who], "MB", "2" if bound else "")
        if all(JOBS[name] in each.steps["Idle"].peaks_mb for each in (small, large)):
            row(f"{name}, added to the idle worker", added_mb(small, name), added_mb(large, name), "MB", "")
    if "Freezing" in small.steps:
        sums = [each.steps["First count"].seconds + each.steps["Freezing"].seconds for each in (small, large)]
        row("First count and freezing together", sums[0], sums[1], "s", f"{1.1 * large.size / small.size:g}")
    print(
        f"\n| At {large.size:,} | Window p95 | Times idle (jobs: 3 at most) | Windows | Failed | Locked (1 s at most) |"
    )
    print("|---|---|---|---|---|---|")
    for name, found in list(large.steps.items())[1:]:
        windows = f"{found.p95_ms:.0f} ms | {found.p95_ms / large.steps['Idle'].p95_ms:.2f} | {len(found.windows_s)}"
        locked = "" if large.instance.postgres else f"{found.locked_s:.2f} s"
        print(f"| {name} | {windows} | {found.failures} | {locked} |")
    failures = sum(found.failures for trial in (small, large) for found in trial.steps.values())
    print(f"\nFailed windows at both sizes: {failures}. Any other failed request would have stopped the benchmark.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=500, help="episodes (default: 500)")
    parser.add_argument("--large", type=int, default=5000, help="episodes (default: 5,000)")
    parser.add_argument("--seconds", type=int, default=60, help="of each episode, at least 60 (default: 60)")
    parser.add_argument("--folder", type=Path, help="keep the simulated episodes here, for any later size or database")
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS, help="give none to only fill the folder")
    given = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the instance is stopped too
    with tempfile.TemporaryDirectory() as scratch:
        folder, before = (given.folder or Path(scratch)).resolve(), time.perf_counter()
        with Instance(folder / f"episodes-of-{given.seconds}-s", sqlite=True, OMP_NUM_THREADS=1) as source:
            run_to_the_end(source, f"make({given.large}, {given.seconds})")
        print(f"The simulated episodes were ready after {time.perf_counter() - before:.0f} s.", flush=True)
        if given.parts:
            serve = partial(serving, folder, source.data_dir, seconds=given.seconds)
            with serve(given.small) as small, serve(given.large) as large:
                measure(small, large, given.parts)
            report(small, large)


if __name__ == "__main__":
    main()
