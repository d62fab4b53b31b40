import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000)  # Each collection walks the many objects of TensorFlow and Numba.

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Compile the kernels once for all workers, and start long files early so that none idles."""
    first = ["test_kernels", "test_recovery", "test_resolution", "test_fitted", "test_install"]
    folders = ["training", "project"]

    def rank(item):
        stem, folder = item.path.stem, item.path.parent.name
        return first.index(stem) if stem in first else len(first) + (folder not in folders)

    items.sort(key=rank)


@pytest.fixture(scope="module", autouse=True)
def no_figures_left():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real drifter files, which is not part of the repository."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("XDRIFT_TEST_DATA", default))
    if not (folder / "gdp_global.nc").exists():
        pytest.skip("real drifter files not found: set XDRIFT_TEST_DATA to their folder")
    return folder
