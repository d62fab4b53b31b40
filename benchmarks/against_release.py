"""The default fit, its map and its simulation, beside those of release 0.1 and of Parcels.

Each runs in a fresh process, on the dated drifters. The release is taken from git. Parcels runs
if PARCELS_PYTHON names an interpreter that has it.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import xdrift
from benchmarks.harness import gdp, peak_gb, report, seconds

RELEASE = "ba8cecb"
ROOT = Path(__file__).parents[1]


def measure():
    training, _ = gdp()
    found = {"fit": seconds(lambda: training.drift.fit(progress=False)), "GB": peak_gb()}
    model = training.drift.model()
    found["1° map"] = seconds(lambda: model.diffusivity().compute(), 10)
    model.simulate(duration=8).compute()  # Compiles the kernels.
    tracks = model.simulate(duration="3650D")
    found["steps"] = tracks.sizes["traj"] * tracks.attrs["steps"]
    found["ten years"] = seconds(tracks.compute, 2)
    found["ten years on one core"] = seconds(lambda: tracks.compute(scheduler="sync"))
    print(json.dumps(found))


def bundled_rate():
    model = xdrift.tutorial.global_model()
    model.simulate(duration=8).compute()
    tracks = model.simulate(duration="2y")
    return tracks.sizes["traj"] * tracks.attrs["steps"] / seconds(tracks.compute, 2)


def against_parcels(python, new):
    script = Path(__file__).with_name("parcels_rate.py")
    parcels = float(subprocess.check_output([python, script], text=True).split()[-1])
    print(f"Parcels 3.1, compiled, RK4 and diffusion, one core: {parcels:,.0f} steps a second")
    for name, rate, target in (
        ("default model", new["steps"] / new["ten years"], 1),
        ("default model on one core", new["steps"] / new["ten years on one core"], None),
        ("bundled model", bundled_rate(), None),
    ):
        note = f"{rate:,.0f} steps a second"
        report(f"{name}, rate over Parcels'", rate / parcels, at_least=target, note=note)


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
    targets = {"fit": 2, "1° map": 1, "ten years": 0.5, "ten years on one core": None}
    for job, target in targets.items():
        note = f"{new[job]:.3g} s against {old[job]:.3g} s"
        report(f"{job}, time over release 0.1's", new[job] / old[job], at_most=target, note=note)
    report("fit, peak GB", new["GB"], at_most=3, note=f"release 0.1: {old['GB']:.2f}")
    if python := os.environ.get("PARCELS_PYTHON"):
        against_parcels(python, new)
