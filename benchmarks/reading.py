"""Time and memory of opening a large CSV file, against pandas and against a tenth of the rows.

Run ``python -m benchmarks.reading``. It exits with status 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from xdrift.readers import open_drifters

FIXES_PER_TRACK = 2500
READERS = {"pandas": lambda path: pd.read_csv(path, parse_dates=["time"]), "xdrift": open_drifters}


def write_table(path, rows, *, by_time):
    """Hourly tracks with 15-digit ids, each at seconds of its own, by drifter or by time."""
    rng = np.random.default_rng(0)
    shape = (max(1, rows // FIXES_PER_TRACK), FIXES_PER_TRACK)
    seconds = rng.integers(0, 10**8, (shape[0], 1)) + 3600 * np.arange(shape[1])

    def walk(spread):
        start = rng.uniform(-spread, spread, (shape[0], 1))
        return (start + rng.normal(0, 0.01, shape).cumsum(axis=1)).round(4).ravel()

    table = pa.table(
        {
            "id": 300234065700000 + np.repeat(np.arange(shape[0]), shape[1]),
            "time": np.datetime64("2020-01-01T00:00:00") + seconds.ravel(),
            "lon": walk(170),
            "lat": walk(60),
            "sst": walk(20),
        }
    )
    csv.write_csv(table.sort_by("time") if by_time else table, path)


def resident_bytes(field):
    line = next(x for x in Path("/proc/self/status").read_text().splitlines() if field in x)
    return 1024 * int(line.split()[1])


def measure_here(reader, path, warm_up):
    READERS[reader](warm_up)  # So that neither pays for imports.
    before, start = resident_bytes("VmRSS"), time.perf_counter()
    READERS[reader](path)
    print(json.dumps([time.perf_counter() - start, resident_bytes("VmHWM") - before]))


def measure(reader, path, warm_up):
    """Seconds and added peak memory, in a process of its own."""
    command = [sys.executable, "-m", "benchmarks.reading", "--measure", reader, path, warm_up]
    return np.array(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure_here(*arguments.measure)
    missed = False
    for order in ("drifter", "time"):
        with tempfile.TemporaryDirectory() as folder:
            warm_up, small, large = (f"{folder}/{name}.csv" for name in "abc")
            for path, rows in (
                (warm_up, 1),
                (small, arguments.rows // 10),
                (large, arguments.rows),
            ):
                write_table(path, rows, by_time=order == "time")
            pandas = measure("pandas", large, warm_up)
            tenth, whole = (measure("xdrift", path, warm_up) for path in (small, large))
        print(f"{arguments.rows:,} rows in order of {order}")
        for name, (seconds, memory) in (("pandas", pandas), ("xdrift", whole), ("a tenth", tenth)):
            print(f"  {name:8} {seconds:6.2f} s {memory / 1e6:6.0f} MB")
        slower, growth = whole[0] / pandas[0], whole / tenth
        print(f"  {slower:.2f} times the time of pandas (target: at most 3)")
        print(
            f"  ten times the rows: {growth[0]:.1f} times the time, {growth[1]:.1f} the memory (12)"
        )
        missed |= slower > 3 or growth.max() > 12
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
