"""A made-up global ocean on the real coastline, whose transition density is known exactly."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import xarray as xr

from xdrift.calls import public
from xdrift.compute.devices import namespace
from xdrift.density.inputs import NOTHING, Given, Inputs
from xdrift.density.mixture import Covariance, Mixture
from xdrift.density.store import storable
from xdrift.density.support import Support
from xdrift.geo.grid import Box
from xdrift.geo.land import land_mask
from xdrift.geo.sphere import METRES_PER_DEGREE, wrap_longitude
from xdrift.model import TransitionModel
from xdrift.timespan import DAYS_PER_YEAR, SECONDS_PER_DAY, TimeSpan, to_days
from xdrift.tutorial.release import in_degrees, release
from xdrift.types import Array


class Patch(NamedTuple):
    """A Gaussian bell on the map: its centre and its two standard deviations, in degrees."""

    lon: float
    lat: float
    width: float
    height: float

    def locate(self, lon: Array, lat: Array) -> tuple[Array, Array, Array]:
        """Standard deviations east and north of the centre, and the bell's height there."""
        x, y = wrap_longitude(lon - self.lon) / self.width, (lat - self.lat) / self.height
        return x, y, np.exp(-(x * x + y * y) / 2)


GYRES = (
    Patch(-150, 31, 30, 10),
    Patch(-110, -30, 25, 10),
    Patch(-47, 30, 18, 9),
    Patch(-15, -30, 16, 9),
    Patch(75, -30, 20, 9),
)
GULF_STREAM = Patch(-64, 37, 16, 8)
KUROSHIO = Patch(155, 35, 18, 8)

_GYRE_SPEED = 0.15  # m s-1
_CONVERGENCE = 1 / (1.2 * DAYS_PER_YEAR * SECONDS_PER_DAY)  # s-1
_JET_SPEED = 0.25  # m s-1
_SHARE_IN_STREAM = 0.25


@storable("synthetic_ocean")
@dataclass(frozen=True, eq=False)
class SyntheticOcean:
    """Displacements with mean u tau and covariance 2 K tau, for smooth fields u and K."""

    tau: float
    inputs: ClassVar[Inputs] = Inputs()

    def at(self, lon: Array, lat: Array, given: Given = NOTHING) -> Mixture:
        """Two components at each position, which coincide away from the Gulf Stream."""
        xp = namespace(lon)
        seconds = self.tau * SECONDS_PER_DAY
        u, v, minor, major, angle, split = _fields(lon, lat)
        cos, sin = xp.cos(angle), xp.sin(angle)
        # The components move apart along the major axis and narrow by as much, which leaves the
        # mean and the covariance of their mixture as they were.
        weight = xp.asarray([[_SHARE_IN_STREAM], [1 - _SHARE_IN_STREAM]])
        side = xp.asarray([[1.0], [-1.0]]) * xp.sqrt((1 - weight) / weight)
        offset = side * xp.sqrt(2 * seconds * major * split)
        both = xp.ones_like(offset)
        along, across = 2 * seconds * major * (1 - split) * both, 2 * seconds * minor * both
        cov = Covariance(
            along * cos**2 + across * sin**2,
            (along - across) * cos * sin,
            along * sin**2 + across * cos**2,
        )
        metres = Mixture.from_moments(
            weight * both, u * seconds + offset * cos, v * seconds + offset * sin, cov
        )
        return in_degrees(metres, lat)


@public
def synthetic_ocean(
    drifters: int = 5000, days: TimeSpan = 600, tau: TimeSpan = 4, seed: int = 0
) -> xr.Dataset:
    """Make drifters in a synthetic global ocean, whose exact answer is `synthetic_truth`.

    The ocean has five subtropical gyres that gather drifters, a westward equatorial current and a
    circumpolar jet. Its diffusivity is anisotropic, and is highest in the jet, the Gulf Stream and
    the Kuroshio. In the Gulf Stream, displacements are far from Gaussian.

    Parameters
    ----------
    drifters : int, default 5000
        They start evenly over the water between 68 S and 68 N, on dates in 2020.
    days : time span, default 600
        The length of each track, rounded up to whole steps.
    tau : time span, default 4
        The step between fixes. A step over land, or to within about 0.25° of it, is drawn again,
        so the truth is exact only away from coasts.
    seed : int, default 0

    Returns
    -------
    xarray.Dataset
        Drifters in the standard form.

    Examples
    --------
    >>> xdrift.tutorial.synthetic_ocean(drifters=100).sizes["traj"]
    100
    """
    tau = to_days(tau)
    box = Box(south=-68, north=68)
    ds = release(SyntheticOcean(tau), tau, box, drifters, days, seed, land_mask())
    return ds.assign_attrs(title="Drifters in the synthetic ocean of xdrift.tutorial")


@public
def synthetic_truth(tau: TimeSpan = 4) -> TransitionModel:
    """Give the exact model that `synthetic_ocean` draws its steps of ``tau`` from.

    Its velocity and diffusivity are the same for every ``tau``.

    Examples
    --------
    >>> K = xdrift.tutorial.synthetic_truth().diffusivity()
    """
    tau = to_days(tau)
    support = Support.everywhere(typical_km=25 * tau**0.5)
    attrs = {"method": "synthetic truth", "components": 2}
    return TransitionModel(SyntheticOcean(tau), tau, support, attrs)


def _fields(lon: Array, lat: Array) -> tuple[Array, ...]:
    """Velocity, minor and major diffusivity, the major axis's angle, and its split share."""
    longitude, latitude = np.radians(lon), np.radians(lat)
    jet = np.exp(-(((lat + 54 + 4 * np.cos(longitude + 1.2)) / 6) ** 2) / 2)
    jet_slope = np.radians(4) * np.sin(longitude + 1.2) / 0.6
    equator = np.exp(-((lat / 9) ** 2) / 2)
    gulf_stream, kuroshio = (patch.locate(lon, lat)[2] for patch in (GULF_STREAM, KUROSHIO))
    u = _JET_SPEED * jet - 0.15 * equator + 0.08 * (gulf_stream + kuroshio)
    v = _JET_SPEED * jet * jet_slope + 0.003 * lat * equator
    for gyre in GYRES:
        x, y, bell = gyre.locate(lon, lat)
        height = gyre.height * METRES_PER_DEGREE
        width = gyre.width * METRES_PER_DEGREE * float(np.cos(np.radians(gyre.lat)))
        clockwise = _GYRE_SPEED if gyre.lat > 0 else -_GYRE_SPEED
        u = u + bell * (clockwise * y - _CONVERGENCE * width * x)
        v = v - bell * (clockwise * x * height / width + _CONVERGENCE * height * y)
    minor = 1200 + 3000 * jet + 2200 * equator + 7000 * gulf_stream + 6000 * kuroshio
    major = minor * (1.6 + 0.6 * jet + 1.2 * equator + 1.4 * gulf_stream + 0.4 * kuroshio)
    angle = 0.5 * np.sin(2 * latitude) * np.cos(longitude + 1) * (1 - jet) + jet * jet_slope
    return u, v, minor, major, angle, 0.88 * gulf_stream * (2 - gulf_stream)
