"""The default fit, its map and its simulation, beside those of release 0.1.

Each runs in a fresh process, on the dated drifters. The release is taken from git.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.harness import gdp, peak_gb, report, seconds

RELEASE = "ba8cecb"
ROOT = Path(__file__).parents[1]


def measure():
    training, _ = gdp()
    found = {"fit": seconds(lambda: training.drift.fit(progress=False)), "GB": peak_gb()}
    model = training.drift.model()
    found["1° map"] = seconds(lambda: model.diffusivity().compute(), 10)
    model.simulate(duration=8).compute()  # Compiles the kernels.
    found["ten years"] = seconds(lambda: model.simulate(duration="3650D").compute())
    print(json.dumps(found))


def measured(package):
    """What `measure` finds with the xdrift that is in the folder ``package``."""
    command = [sys.executable, "-P", "-c", "from benchmarks.against_release import *; measure()"]
    path = os.pathsep.join(map(str, (package, ROOT)))
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": path}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "xdrift"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        old, new = measured(folder), measured(ROOT)
    for job in ("fit", "1° map", "ten years"):
        note = f"{new[job]:.3g} s against {old[job]:.3g} s"
        report(f"{job}, time over release 0.1's", new[job] / old[job], at_most=2, note=note)
    report("fit, peak GB", new["GB"], at_most=3, note=f"release 0.1: {old['GB']:.2f}")
