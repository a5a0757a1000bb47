"""How reading compares with json.load on a ZOLL case, and how its time grows with the length of a text file.

Run `python -m benchmarks.reading`. Each figure is the least CPU time of several runs, each in a fresh
process, so that memory is the peak of that one reading, with the interpreter and its imports.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.recordings import add_data_argument
from cprsignal.io import unpack

MOST_TIMES_JSON, MOST_MB, MOST_GROWTH = 3.0, 450.0, 12.0
_MEASURE = """
import json, resource, sys, time
{imports}
started = time.process_time()
{statement}
seconds = time.process_time() - started
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
print(json.dumps([seconds, peak]))
"""
_JSON = _MEASURE.format(imports="", statement="json.load(open(sys.argv[1], encoding='utf-8'))")
_READ = _MEASURE.format(imports="from cprsignal.io import read", statement="read(sys.argv[1])")


def measure(program: str, path: Path, runs: int) -> tuple[float, float]:
    """The least CPU seconds and the greatest peak of memory in MB."""
    results = [json.loads(subprocess.check_output([sys.executable, "-c", program, path])) for _ in range(runs)]
    return min(seconds for seconds, _ in results), max(peak for _, peak in results)


def save_text(path: Path, rows: int) -> Path:
    with path.open("w") as file:
        file.write("time_s,ecg_mv\n")
        for first in range(0, rows, 10_000):
            times = np.arange(first, first + 10_000) / 250
            np.savetxt(file, np.c_[times, np.sin(2 * np.pi * 4.3 * times)], "%.3f", ",")
    return path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (case,) = unpack([arguments.data / "resuscitation" / "zoll"], folder)
        json_s, json_mb = measure(_JSON, case, arguments.runs)
        read_s, read_mb = measure(_READ, case, arguments.runs)
        short_s, long_s = (
            measure(_READ, save_text(Path(folder, f"{rows}.csv"), rows), arguments.runs)[0]
            for rows in (150_000, 1_500_000)
        )
    print(f"json.load: {json_s:.2f} s, {json_mb:.0f} MB")
    print(f"ZOLL: {read_s:.2f} s, {read_s / json_s:.2f} times json.load (at most {MOST_TIMES_JSON:g})")
    print(f"ZOLL: {read_mb:.0f} MB (under {MOST_MB:g})")
    print(
        f"Text: 10 min {short_s:.2f} s, 100 min {long_s:.2f} s, {long_s / short_s:.1f} times (at most {MOST_GROWTH:g})"
    )
    return int(read_s / json_s > MOST_TIMES_JSON or read_mb >= MOST_MB or long_s / short_s > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
