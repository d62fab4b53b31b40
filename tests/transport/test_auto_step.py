import warnings
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest

from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.mixture import Mixture
from xdrift.errors import DriftError, DriftWarning
from xdrift.tutorial import random_walks_truth

PATCH = {"lon": (-8, 8), "lat": (-8, 8), "land": False, "samples": 128, "step": "auto"}


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Steps with a standard deviation of ``size`` degrees, correlated with the one before."""

    size: float
    correlation: float
    inputs: ClassVar[Inputs] = Inputs(memory=1)

    def at(self, lon, lat, given=NOTHING):
        zero = np.zeros((1, len(lon)))
        last = np.full((2, 1, len(lon)), np.nan) if given.past is None else given.past[0][:, None]
        scale = self.size * np.where(np.isnan(last[0]), 1, np.sqrt(1 - self.correlation**2))
        return Mixture(zero, *(self.correlation * np.nan_to_num(last)), scale, zero, scale)


def model_of(size, correlation):
    return replace(random_walks_truth(tau=1), density=Autoregression(size, correlation))


@pytest.mark.parametrize(
    ("size", "correlation", "resolution", "least"),
    [(0.2, 0, 0.5, 6), (0.1, 0.7, 0.4, 12), (0.25, 0, 0.2, 1)],
    ids=["cells add too much", "lost memory takes too much", "neither"],
)
def test_the_chain_spreads_like_the_particles(size, correlation, resolution, least):
    with warnings.catch_warnings(action="error"):
        # With memory, a row's eight starts would leave 10% of noise in the variance.
        options = PATCH | ({"samples": 1024} if correlation else {})
        operator = model_of(size, correlation).transfer_operator(resolution, **options)

    def variance(days):
        return size**2 * (correlation ** abs(np.arange(days) - np.arange(days)[:, None])).sum()

    step = operator.step
    in_theory = 96 / step * (variance(step) + resolution**2 / 6) / variance(96)
    assert operator.attrs["variance_ratio"] == pytest.approx(in_theory, rel=0.1)  # Three errors.
    assert least <= step <= 3 * least
    mass = operator.push_forward(0.1, 0.1, duration=96)[-1].sum("lon")
    assert float(mass.lat.weighted(mass).var()) == pytest.approx(variance(96), rel=0.2)
    assert operator.attrs["step_days"] == operator.step


def test_cells_that_no_step_suits_get_a_warning():
    with pytest.warns(DriftWarning, match="No step makes.*finer cells"):
        operator = model_of(0.1, 0).transfer_operator(2, **PATCH)
    assert operator.attrs["variance_ratio"] > 1.5


def test_a_backward_model_is_refused():
    with pytest.raises(DriftError, match="origins"):
        replace(model_of(1, 0), attrs={"backward": 1}).transfer_operator(1, **PATCH)
