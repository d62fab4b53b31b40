from dataclasses import dataclass

import numpy as np
import pytest

from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.mixture import Mixture
from xdrift.density.support import Support
from xdrift.model import TransitionModel


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The same spread everywhere, in degrees, about a mean that may depend on the extra inputs."""

    mean: object
    spread: float
    inputs: Inputs

    def at(self, lon, lat, given=NOTHING):
        one = np.ones((1, len(lon)))
        x, y = self.mean(given) if callable(self.mean) else self.mean
        return Mixture(0 * one, x * one, y * one, self.spread * one, 0 * one, self.spread * one)


@pytest.fixture
def gaussian():
    def model(mean=(0, 0), spread=0.5, *, tau=4.0, support=None, attrs=None, **inputs):
        density = Gaussian(mean, spread, Inputs(**inputs))
        return TransitionModel(density, tau, support or Support.everywhere(), attrs or {})

    return model
