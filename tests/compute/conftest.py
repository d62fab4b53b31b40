import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.compute import strict_cupy
from tests.simulation.networks import default_network
from xdrift import load_model, tutorial
from xdrift.analysis.baselines import fit_gridded_gaussian, fit_transition_matrix
from xdrift.compute import devices
from xdrift.density.features import FeatureGrid, Frame, PlainPosition, SpherePosition
from xdrift.density.fitted import Fitted
from xdrift.density.inputs import NOTHING, Covariate, Inputs
from xdrift.density.network import Ensemble, Network
from xdrift.density.support import Support
from xdrift.geo.grid import Box

STORED = Path(__file__).parents[1] / "model" / "stored"


def _random_network(seed, inputs, *, paper=False, rows=18):
    rng = np.random.default_rng(seed)
    frame = Frame(0.1, 0.0, 0.4, 0.05, 0.3, not paper)
    position = PlainPosition((0, 0), (90, 40)) if paper else SpherePosition((0, 0, 0), 0.6)
    values = rng.normal(0, 1, (rows + 1, 2 * rows, 4)).astype("f4")
    grid = None if paper else FeatureGrid(Box(), values)
    bare = Network(position, grid, inputs, frame, "tanh" if paper else "silu", ())
    width = len(bare.features(np.zeros(1), np.zeros(1), NOTHING).inputs)
    layers = tuple(
        (rng.normal(0, 0.1, (out, into)).astype("f4"), rng.normal(0, 0.2, (out, 1)).astype("f4"))
        for into, out in ((width, 16), (16, 18))
    )
    return replace(bare, layers=layers)


def _everywhere(density):
    return Fitted(density, 4.0, Support.everywhere())


def _walks():
    return tutorial.random_walks(100, 80, 4, lon=(-16, -10), lat=(37, 43))


_EXTRAS = Inputs(2, True, (Covariate("wind"), Covariate("kind", categories=("a", "b"))))
_MODELS = {
    "fitted network": lambda: tutorial.global_model(),
    "default network": default_network,
    "covariates": lambda: replace(
        load_model(STORED / "format-2-ensemble.zip"), support=Support.everywhere()
    ),
    "paper network": lambda: _everywhere(_random_network(0, Inputs(), paper=True)),
    "extra inputs": lambda: _everywhere(_random_network(1, _EXTRAS)),
    "ensemble": lambda: _everywhere(Ensemble(tuple(_random_network(s, Inputs()) for s in (2, 3)))),
    "synthetic truth": tutorial.synthetic_truth,
    "uniform flow": lambda: tutorial.random_walks_truth(4),
    "gridded Gaussian": lambda: fit_gridded_gaussian(_walks(), 4, 2, min_pairs=20),
    "transition matrix": lambda: fit_transition_matrix(_walks(), 4, 1),
}


@pytest.fixture(scope="session", params=_MODELS)
def any_model(request):
    return _MODELS[request.param]()


@pytest.fixture(scope="session")
def heavy_model():
    """A network whose 1 MB of weights stands out in a graph."""
    return _everywhere(_random_network(4, Inputs(memory=1), rows=180))


@pytest.fixture
def fake_gpus(monkeypatch):
    """Installs the strict stand-in for CuPy, with so many GPUs."""

    def install(count=1):
        monkeypatch.setitem(sys.modules, "cupy", strict_cupy.module(count))
        monkeypatch.setattr(devices, "_has_numba_cuda", lambda: False)
        devices.gpu_count.cache_clear()
        devices._device_copies.clear()
        return sys.modules["cupy"]

    yield install
    devices.gpu_count.cache_clear()
    devices._device_copies.clear()


@pytest.fixture(params=["stand-in", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    """CuPy: first the stand-in, and then the real one if there is a GPU."""
    if request.param == "stand-in":
        return request.getfixturevalue("fake_gpus")()
    if not devices.gpu_count():
        pytest.skip("needs a GPU, and CuPy finds none")
    return sys.modules["cupy"]
