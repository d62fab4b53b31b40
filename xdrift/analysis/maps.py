"""Maps of the moments of the displacement: mean flow, covariance, skewness and kurtosis."""

from functools import partial
from typing import Unpack

import xarray as xr

from xdrift.analysis.fields import MapOptions, Statistic, map_statistic, takes_map_options
from xdrift.compute.devices import namespace
from xdrift.density.fitted import Fitted
from xdrift.density.mixture import Covariance, Mixture
from xdrift.geo.sphere import Array
from xdrift.timespan import SECONDS_PER_DAY


@takes_map_options
def mean_displacement(model: Fitted, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map the mean displacement over ``tau``.

    Returns
    -------
    xarray.Dataset
        Lazy ``dx`` (eastward) and ``dy`` (northward), in km.
    """
    variables = {
        "dx": ("mean zonal displacement", "km"),
        "dy": ("mean meridional displacement", "km"),
    }
    return map_statistic(Statistic(partial(_mean, 1000.0), variables), model, **options)


@takes_map_options
def mean_velocity(model: Fitted, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map the mean velocity: the mean displacement divided by ``tau``.

    A backward model gives the velocity with which drifters arrive, not its opposite.

    Returns
    -------
    xarray.Dataset
        Lazy ``u`` (eastward) and ``v`` (northward), in m s-1.
    """
    variables = {"u": ("mean zonal velocity", "m s-1"), "v": ("mean meridional velocity", "m s-1")}
    compute = partial(_mean, (-model.tau if model.backward else model.tau) * SECONDS_PER_DAY)
    return map_statistic(Statistic(compute, variables), model, **options)


@takes_map_options
def covariance(model: Fitted, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map the covariance of the displacement over ``tau``.

    Returns
    -------
    xarray.Dataset
        Lazy ``cxx``, ``cxy`` and ``cyy`` in km2, where x is east and y is north.
    """
    variables = {
        "cxx": ("variance of zonal displacement", "km2"),
        "cxy": ("covariance of zonal and meridional displacement", "km2"),
        "cyy": ("variance of meridional displacement", "km2"),
    }
    return map_statistic(Statistic(_covariance, variables), model, **options)


@takes_map_options
def skewness(model: Fitted, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map the skewness of the displacement, in closed form.

    Returns
    -------
    xarray.Dataset
        Lazy ``zonal`` and ``meridional``, without units; 0 for a Gaussian.
    """
    variables = {
        axis: (f"skewness of {axis} displacement", "1") for axis in ("zonal", "meridional")
    }
    return map_statistic(Statistic(_skewness, variables), model, **options)


@takes_map_options
def kurtosis(model: Fitted, *, excess: bool = True, **options: Unpack[MapOptions]) -> xr.Dataset:
    """Map the kurtosis of the displacement, in closed form.

    Parameters
    ----------
    excess : bool, default True
        Subtract 3, as SciPy does, so that a Gaussian gives 0.

    Returns
    -------
    xarray.Dataset
        Lazy ``zonal`` and ``meridional``, without units.
    """
    name = "excess kurtosis" if excess else "kurtosis"
    variables = {axis: (f"{name} of {axis} displacement", "1") for axis in ("zonal", "meridional")}
    return map_statistic(
        Statistic(partial(_kurtosis, 3 * bool(excess)), variables), model, **options
    )


def principal_values(cov: Covariance) -> tuple[Array, Array, Array]:
    """The smaller and larger eigenvalue, and the larger one's angle from x in degrees."""
    xp = namespace(cov.xx)
    centre, half_difference = (cov.xx + cov.yy) / 2, (cov.xx - cov.yy) / 2
    radius = xp.hypot(half_difference, cov.xy)
    return centre - radius, centre + radius, xp.degrees(xp.arctan2(cov.xy, half_difference)) / 2


def _mean(divisor: float, lon: Array, lat: Array, mixture: Mixture) -> list[Array]:
    return [metres / divisor for metres in mixture.in_metres(lat).mean()]


def _covariance(lon: Array, lat: Array, mixture: Mixture) -> list[Array]:
    return [entry / 1e6 for entry in mixture.in_metres(lat).covariance()]


def _skewness(lon: Array, lat: Array, mixture: Mixture) -> tuple[Array, Array]:
    return mixture.astype("f8").skewness()


def _kurtosis(less: float, lon: Array, lat: Array, mixture: Mixture) -> list[Array]:
    return [value - less for value in mixture.astype("f8").kurtosis()]
