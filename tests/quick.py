"""The tests that --quick leaves out for their measured time. `python3 bin/test --note-slow` measures them anew.

A test that is not listed, such as a new one, counts as quick.
"""

from collections import Counter
from itertools import accumulate
from pathlib import Path

LIST = Path(__file__).with_name("slow.txt")
KEPT_SHARE = 0.1  # It is a share of the time and not a number of seconds, so that any machine makes a like list.


def function_of(nodeid):
    return nodeid.partition("[")[0]


def listed_as_slow():
    return set(LIST.read_text("utf-8").split())


def slowest(seconds):
    """Return all but the quickest tests, which together take `KEPT_SHARE` of the time."""
    names, budget = sorted(seconds, key=seconds.get), KEPT_SHARE * sum(seconds.values())
    return sorted(
        name for name, spent in zip(names, accumulate(map(seconds.get, names)), strict=True) if spent > budget
    )


class Timing:
    """A plug-in of pytest's that writes the list at the end of a run in which nothing failed."""

    def __init__(self):
        self.seconds = Counter()

    def pytest_runtest_logreport(self, report):
        self.seconds[function_of(report.nodeid)] += report.duration

    def pytest_sessionfinish(self, exitstatus):
        if not exitstatus:
            LIST.write_text("".join(f"{name}\n" for name in slowest(self.seconds)), "utf-8")
