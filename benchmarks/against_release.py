"""The default fit, its map and its simulation, beside those of release 0.1 and of Parcels.

Each version has its own process, and they take turns at each job, so that a change in the host's
speed falls on both. The release is taken from git. Parcels runs if PARCELS_PYTHON names an
interpreter that has it.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path
from subprocess import PIPE

import xdrift
from benchmarks.harness import gdp, peak_gb, report, seconds

RELEASE = "ba8cecb"
ROOT = Path(__file__).parents[1]
JOBS = {"fit": (1, 2), "1° map": (30, 1), "ten years": (3, 0.5), "ten years on one core": (2, None)}
"""How often each is timed, and the most that its best time may be over the release's."""


def particle_steps(tracks):
    return tracks.sizes["traj"] * tracks.attrs["steps"]


def serve():
    """Answer each name on standard input with a number."""
    training, _ = gdp()
    warnings.filterwarnings("ignore", "Successive displacements")

    def ten_years():
        model = training.drift.model()
        model.simulate(duration=8).compute()  # Compiles the kernels.
        return model.simulate(duration="3650D")

    answers = {
        "fit": lambda: seconds(lambda: training.drift.fit(progress=False)),
        "GB": peak_gb,
        "1° map": lambda: seconds(lambda: training.drift.model().diffusivity().compute()),
        "ten years": lambda: seconds(ten_years().compute),
        "ten years on one core": lambda: seconds(partial(ten_years().compute, scheduler="sync")),
        "steps": lambda: particle_steps(ten_years()),
    }
    for line in sys.stdin:
        print(answers[line.strip()](), flush=True)


def started(package):
    """A process that runs `serve` with the xdrift that is in the folder ``package``."""
    command = [sys.executable, "-P", "-c", "from benchmarks.against_release import *; serve()"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (package, ROOT))), "PYTHONUTF8": "1"}
    return subprocess.Popen(command, env=env, stdin=PIPE, stdout=PIPE, encoding="utf-8")


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def bundled_rate():
    model = xdrift.tutorial.global_model()
    model.simulate(duration=8).compute()
    tracks = model.simulate(duration="2y")
    return particle_steps(tracks) / seconds(tracks.compute, 2)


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "xdrift"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with started(folder) as release, started(ROOT) as current:
            ask(release, "GB"), ask(current, "GB")  # Waits until both have read the data.
            old, new = {}, {}
            for job, (turns, target) in JOBS.items():
                times = [(ask(release, job), ask(current, job)) for _ in range(turns)]
                old[job], new[job] = map(min, zip(*times, strict=True))
                note = f"{new[job]:.3g} s against {old[job]:.3g} s"
                ratio = new[job] / old[job]
                report(f"{job}, time over release 0.1's", ratio, at_most=target, note=note)
                if job == "fit":
                    note = f"release 0.1: {ask(release, 'GB'):.2f}"
                    report("fit, peak GB", ask(current, "GB"), at_most=3, note=note)
            new["steps"] = ask(current, "steps")
    if python := os.environ.get("PARCELS_PYTHON"):
        against_parcels(python, new)
