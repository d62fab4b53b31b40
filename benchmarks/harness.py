"""What the benchmarks share: the real data, the gyres, a stopwatch, peak memory and verdicts."""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import xdrift

GYRES = {
    "North Pacific": (-175, -125, 22, 42),
    "South Pacific": (-130, -80, -40, -20),
    "North Atlantic": (-70, -25, 22, 40),
    "South Atlantic": (-40, 10, -40, -22),
    "Indian": (45, 105, -40, -20),
}


def data_file(name):
    folder = os.environ.get("XDRIFT_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")
    if not (path := Path(folder, name)).exists():
        sys.exit(f"{name} was not found: set XDRIFT_TEST_DATA to its folder.")
    return path


def gdp(name="gdp_2002_2018.nc"):
    """The training and the validation drifters."""
    ds = xdrift.open_drifters(data_file(name))
    return tuple(ds.drift.subset(tracks=ds.validation.values == part) for part in (0, 1))


def seconds(job, repeats=1):
    """The shortest of some runs, since a busy host only ever adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_gb():
    """This process's peak resident memory. Unlike ru_maxrss, it is not inherited from a parent."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def in_fresh_process(job, *arguments):
    """The seconds and the peak gigabytes of ``job``, with nothing left over from another."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_measured, job, *arguments).result()


def _measured(job, *arguments):
    return seconds(lambda: job(*arguments)), peak_gb()


def report(name, value, *, at_least=None, at_most=None, note=""):
    bounds = [f"{sign} {x:g}" for sign, x in ((">=", at_least), ("<=", at_most)) if x is not None]
    meets = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    verdict = f"{'meets' if meets else 'MISSES'} {', '.join(bounds)}" if bounds else ""
    figure = (
        f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.5g}" if value < 0 else f"{value:.3g}"
    )
    print(f"{name:52}{figure:>11}  {verdict:23}{note}", flush=True)
