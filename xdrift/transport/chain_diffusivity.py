"""Measure the diffusivity of a chain, to show how much its cells add to the model's."""

import numpy as np
import xarray as xr

from xdrift.analysis.maps import principal_values
from xdrift.density.mixture import Covariance
from xdrift.errors import one_of
from xdrift.geo.sphere import to_metres, wrap_longitude
from xdrift.timespan import SECONDS_PER_DAY
from xdrift.transport.chain import MarkovChain
from xdrift.types import Array


def diffusivity(chain: MarkovChain, component: str = "minor") -> xr.DataArray:
    """Map the chain's own diffusivity, from the covariance of its moves between cell centres.

    What it has above the model's ``diffusivity`` is mostly the diffusion of the cells. Near a
    coast or an open boundary it is less, as only moves that stay in the water count.

    Parameters
    ----------
    component : {"minor", "major"}

    Returns
    -------
    xarray.DataArray
        In m2 s-1 on (lat, lon), NaN on land.
    """
    one_of(component, "component", ("minor", "major"))
    cells, moves = chain.states, chain.moves
    source = np.arange(len(cells)).repeat(np.diff(moves.row_start))
    lon, lat = cells.lon[source], cells.lat[source]
    x, y = to_metres(
        wrap_longitude(cells.lon[moves.target] - lon), cells.lat[moves.target] - lat, lat
    )
    total = moves.matrix.sum(axis=1)
    total[total == 0] = np.nan

    def mean(values: Array) -> Array:
        return np.bincount(source, moves.probability * values, len(cells)) / total

    x, y = x - mean(x)[source], y - mean(y)[source]
    minor, major, _ = principal_values(Covariance(mean(x * x), mean(x * y), mean(y * y)))
    values = (minor if component == "minor" else major) / (2 * chain.step * SECONDS_PER_DAY)
    attrs = chain.describe(f"{component} diffusivity of the chain", "m2 s-1", component=component)
    return cells.to_map(values, np.nan).assign_attrs(attrs).rename("diffusivity")
