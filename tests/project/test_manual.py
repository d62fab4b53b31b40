"""The code in the manual runs, and the reference is whole."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import xdrift

ROOT = Path(__file__).parents[2]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
# test_install.py runs the README.
PAGES = [page for page in sorted(ROOT.glob("docs/*.md")) if PYTHON_BLOCK.search(page.read_text())]


@pytest.mark.filterwarnings("ignore::xdrift.DriftWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for block in PYTHON_BLOCK.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), namespace)
    plt.close("all")


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.rst").read_text().split()
    owners = {
        "Dataset.drift": xdrift.DriftAccessor,
        "TransitionModel": xdrift.TransitionModel,
    }
    names = [f"{prefix}.{name}" for prefix, cls in owners.items() for name in vars(cls)]
    names += [f"{m}.{name}" for m in ("plot", "tutorial") for name in getattr(xdrift, m).__all__]
    assert [name for name in names if "._" not in name and name not in reference] == []
