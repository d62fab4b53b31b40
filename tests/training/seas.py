"""Drifters in flat seas whose flow is known, with positions as complex metres, east + i north."""

import numpy as np
import xarray as xr

from xdrift.geo.sphere import METRES_PER_DEGREE

DAY = 86_400
ORIGIN = -140


def degrees(z):
    return ORIGIN + z.real / METRES_PER_DEGREE, z.imag / METRES_PER_DEGREE


def as_tracks(lon, lat):
    time = np.datetime64("2020-01-01", "ns") + np.arange(lon.shape[1]) * np.timedelta64(1, "D")
    return xr.Dataset(
        {"lon": (("traj", "time"), lon), "lat": (("traj", "time"), lat)}, {"time": time}
    )


def points(z):
    """The keywords that put a map at these positions."""
    lon, lat = (xr.DataArray(np.ravel(values), dims="point") for values in degrees(z))
    return {"lon": lon, "lat": lat, "mask": False}


def noise(rng, shape, diffusivity):
    return rng.normal(0, np.sqrt(2 * diffusivity * DAY), (*shape, 2)) @ [1, 1j]


def scattered(rng, count, width):
    return rng.uniform(-width / 2, width / 2, (count, 2)) @ [1, 1j]


def drifted(start, velocity, steps):
    """Daily positions, from a velocity field and the random part of each step."""
    path = [start]
    for step in steps.T:
        path.append(path[-1] + velocity(path[-1]) * DAY + step)
    return np.array(path).T


JET_AXIS = np.exp(0.6j)


def jet_velocity(z):
    """1 m s-1, with a Gaussian half-width of 40 km, and at an angle to the grid."""
    return JET_AXIS * np.exp(-(((z / JET_AXIS).imag / 40e3) ** 2) / 2)


def jet(seed=0):
    rng = np.random.default_rng(seed)
    start = JET_AXIS * scattered(rng, 600, 1600e3)
    return as_tracks(*degrees(drifted(start, jet_velocity, noise(rng, (600, 40), 1000))))
