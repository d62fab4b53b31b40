"""The density of the next position around one start."""

import math

import numpy as np
import xarray as xr

from xdrift.analysis.pointwise import Points
from xdrift.density.fitted import Distribution, Fitted, batches
from xdrift.density.transition_matrix import TransitionMatrix
from xdrift.errors import DriftError, positive_number, warn
from xdrift.geo.grid import Box, Grid
from xdrift.geo.sphere import wrap_longitude
from xdrift.limits import Limit
from xdrift.timespan import describe
from xdrift.types import Covariates, Dates, Past

DENSITY_CELLS = Limit(25_000_000, "cells in a transition density")

_TAIL = 5e-4
_MARGIN = 0.1


def transition_density(
    model: Fitted,
    lon: float,
    lat: float,
    *,
    radius: float | None = None,
    resolution: float | None = None,
    time: Dates | None = None,
    given: Covariates | None = None,
    past: Past | None = None,
) -> xr.DataArray:
    """Map the probability density of where a drifter will be ``tau`` after one start.

    This is the model's own density, which knows nothing of land. `forecast` keeps to the water.

    Parameters
    ----------
    lon, lat : float
        The start, in degrees.
    radius : float, optional
        Degrees to cover on each side of the start. The default holds nearly all the probability.
    resolution : float, optional
        The grid's spacing in degrees. The default gives a few hundred cells along a side.
    time, given, past : optional
        A date, covariate values and previous displacements, as for `log_prob`.

    Returns
    -------
    xarray.DataArray
        On (lat, lon), per square degree: times ``resolution`` squared, it sums to 1. The start
        is in the attributes ``start_lon`` and ``start_lat``.

    Examples
    --------
    >>> model = xdrift.tutorial.global_model()
    >>> density = model.transition_density(-74.5, 34.85)
    >>> round(float(density.sum()) * density.resolution**2, 2)
    1.0
    """
    start = Points.of(model, lon, lat, time, given, past)
    if start.known.size != 1 or not start.known.all():
        raise DriftError(
            "transition_density takes one start: a finite longitude and latitude, and one value "
            "of anything else. Call it once for each start, or use log_prob."
        )
    lon, lat = start.lon.item(), start.lat.item()
    distribution = model.density.at(start.lon, start.lat, start.given)
    box = _likely_box(distribution, lon, lat)
    if not model.support.is_near(start.lon, start.lat).all():
        warn(f"The model had no data near longitude {lon:g}, latitude {lat:g}: this is a guess.")
    if radius is not None:
        radius = positive_number(radius, "radius", "degrees")
        box = Box(lon, lon, lat, lat).padded(radius, radius)
    grid = Grid.covering(box, _fine_resolution(model, box) if resolution is None else resolution)
    DENSITY_CELLS.check(grid.size, "Give a coarser resolution or a smaller radius.")

    dlon, dlat = wrap_longitude(grid.lon - lon), grid.lat - lat
    values = np.empty(grid.shape)
    for rows in batches(grid.rows, 1 + 2**14 // grid.columns):
        x, y = np.meshgrid(dlon, dlat[rows])
        values[rows] = np.exp(distribution.log_prob(x[..., None], y[..., None]))[..., 0]
    return grid.label(
        values,
        long_name=f"probability density of the position after {describe(model.tau)}",
        units="degree-2",
        start_lon=lon,
        start_lat=lat,
        resolution=grid.resolution,
        **model.settings,
    ).rename("transition_density")


def _likely_box(distribution: Distribution, lon: float, lat: float) -> Box:
    """The box around the start and all but the farthest displacements."""
    x, y = distribution.sample(np.random.default_rng(0), 20_000)
    if not np.isfinite(distribution.log_prob(x[0], y[0])).all():
        raise DriftError(
            f"No training pair started in the matrix's cell at longitude {lon:g}, latitude "
            f"{lat:g}, so it has no density there. Choose another start, or coarser cells."
        )
    (west, south), (east, north) = np.quantile([x[:, 0], y[:, 0]], [_TAIL, 1 - _TAIL], axis=1)
    box = Box(lon + min(west, 0), lon + max(east, 0), lat + min(south, 0), lat + max(north, 0))
    return box.padded(_MARGIN * box.width, _MARGIN * box.height)


def _fine_resolution(model: Fitted, box: Box) -> float:
    resolution = Grid.covering(box).resolution / 2
    # Near a pole the box is far wider than it is high, and its height must be resolved too.
    resolution /= math.ceil(20 * resolution / box.height)
    if isinstance(model.density, TransitionMatrix):  # Whole cells then fit in each of its own.
        cell = model.density.grid.resolution
        return cell / math.ceil(cell / resolution - 1e-9)
    return resolution
