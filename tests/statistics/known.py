"""Models and tracks whose answers are known in closed form."""

from dataclasses import dataclass

import numpy as np

from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.mixture import Covariance, Mixture
from xdrift.density.support import Support
from xdrift.model import TransitionModel
from xdrift.tracks import assemble


@dataclass(frozen=True, eq=False)
class Everywhere:
    """One mixture at every start. A component is (weight, x, y, xx, xy, yy), in degrees."""

    components: tuple
    inputs = Inputs()

    def at(self, lon, lat, given=NOTHING):
        weight, x, y, *cov = np.transpose(self.components)[..., None] * np.ones(lon.size)
        return Mixture.from_moments(weight, x, y, Covariance(*cov))


@dataclass(frozen=True, eq=False)
class Persistent:
    """Steps of spread ``sigma`` degrees that correlate at ``rho`` with the one before."""

    rho: float
    sigma: float
    inputs = Inputs(memory=1)

    def at(self, lon, lat, given=NOTHING):
        past = np.full((2, lon.size), np.nan) if given.past is None else given.past[0]
        x, y = self.rho * np.nan_to_num(past[:, None])
        scale = self.sigma * np.where(np.isnan(past[:1]), 1, np.sqrt(1 - self.rho**2))
        return Mixture(0 * x, x, y, scale, 0 * x, scale)


def model_of(density, tau=1.0):
    return TransitionModel(density, tau, Support.everywhere())


def mixture_model(*components, tau=1.0):
    return model_of(Everywhere(components), tau)


def as_model(fitted):
    return TransitionModel(**vars(fitted))


def daily_tracks(lon, lat, days=None):
    """Drifters from positions of shape (drifters, fixes)."""
    drifters, fixes = np.shape(lon)
    days = np.arange(fixes) if days is None else np.asarray(days)
    return assemble(
        ids=np.arange(drifters),
        rowsize=np.full(drifters, fixes),
        time=np.tile(np.datetime64("2021-01-01") + days.astype("m8[D]"), drifters),
        lon=np.ravel(lon),
        lat=np.ravel(lat),
    )


def persistent_tracks(rho, sigma, drifters, days):
    """Tracks that `Persistent` is the truth of, in the open Pacific on the equator."""
    steps = np.random.default_rng(0).normal(0, sigma, (days, 2, drifters))
    for day in range(1, days):
        steps[day] = rho * steps[day - 1] + np.sqrt(1 - rho**2) * steps[day]
    lon, lat = steps.cumsum(axis=0).transpose(1, 2, 0)
    return daily_tracks(lon - 125, lat)
