from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

from tests.diffusivity.closed_forms import DAY, VARIANCE
from xdrift import TransitionModel
from xdrift.compute.devices import namespace
from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.mixture import Mixture
from xdrift.density.support import Support
from xdrift.geo.sphere import METRES_PER_DEGREE


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Daily steps near the equator whose correlation falls by ``rho`` a day, with no network.

    The steps' standard deviation is that of a speed of 0.1 m/s, times ``1 + slope * lat``.
    """

    rho: float
    slope: float = 0.0
    inputs: Inputs = Inputs(memory=1, season=True)  # noqa: RUF009

    def at(self, lon, lat, given=NOTHING):
        xp = namespace(lon)
        past = xp.full((2, len(lon)), np.nan) if given.past is None else given.past[0]
        known = xp.isfinite(past[0])
        mean = self.rho * xp.where(known, past, 0)
        scale = (1 + self.slope * lat) * VARIANCE**0.5 * DAY / METRES_PER_DEGREE
        if given.season is not None:  # Twice the speed in the second half of the year.
            scale = scale * (1 + (given.season > 0.5))
        scale = xp.where(known, (1 - self.rho**2) ** 0.5, 1) * scale
        zero = 0 * scale
        return Mixture(*(row[None] for row in (zero, mean[0], mean[1], scale, zero, scale)))


@pytest.fixture(scope="session")
def autoregression():
    @cache
    def make(rho=0.6, slope=0.0):
        return TransitionModel(Autoregression(rho, slope), 1.0, Support.everywhere(typical_km=12))

    return make
