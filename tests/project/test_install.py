"""The wheel, used outside the checkout with no network, and what a light job imports."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]

JOB = """
import socket, sys

def refuse(*args, **kwargs):
    raise SystemExit("the network was used")

socket.socket.connect = socket.getaddrinfo = refuse

import xdrift
assert "installed" in xdrift.__file__, xdrift.__file__
assert not {"matplotlib", "cartopy", "numba"} & set(sys.modules)
model = xdrift.tutorial.global_model()
xdrift.plot.map(model.diffusivity(resolution=4)).figure.savefig("K.png")
model.simulate(-74.5, 34.5, duration=8).compute()
assert not {"tensorflow", "tensorflow_probability", "keras"} & set(sys.modules)

# test_recovery.py makes this fit at full length, and holds it against the truth.
from functools import partialmethod
xdrift.DriftAccessor.fit = partialmethod(xdrift.DriftAccessor.fit, steps=10, smoothing=500)
"""


def as_written():
    """The README's example, and then the quick start less its IPython commands."""
    readme = re.findall(r"(?ms)^```python\n(.*?)^```", (ROOT / "README.md").read_text())
    cells = json.loads((ROOT / "notebooks" / "quick-start.ipynb").read_text())["cells"]
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    assert readme
    return re.sub(r"(?m)^%.*", "", "\n".join(readme + code))


def test_the_wheel_is_whole_and_runs_the_readme_and_the_quick_start_offline(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(
        ROOT / "xdrift", source / "xdrift", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    expected = {file.relative_to(source) for file in (source / "xdrift").rglob("*.*")}
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--no-build-isolation", "--target", installed, source], check=True)
    assert expected <= {file.relative_to(installed) for file in installed.rglob("*")}

    environment = os.environ | {"PYTHONPATH": str(installed), "CARTOPY_DATA_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", JOB + as_written()], cwd=tmp_path, env=environment, check=True
    )
    assert (tmp_path / "K.png").stat().st_size > 10_000
