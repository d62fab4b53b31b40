"""Weighted quasi-random points that integrate the density over a cell of starts.

Plain random draws leave a noisy centre and empty tails. These cover starts, components, radii and
angles evenly, and spend extra points, of smaller weight, on the rare components and far radii.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xdrift.density.mixture import Mixture
from xdrift.transport.shoreline import Test, positions_in
from xdrift.transport.states import Cells
from xdrift.types import Array

_GOLDEN, _PLASTIC = 1.618033988749895, 1.324717957244746  # The most even steps in 1-D and 2-D.
_STRETCH = 1.35  # Radii come from a Gaussian this much wider, and are weighted back.
_TEMPER = 0.7  # A component's share of the draws goes as its weight to this power.
_WINDOWS = 2**16


class Draws(NamedTuple):
    """Flat arrays, cell after cell. The weights of a cell sum to about one."""

    start: Array
    """The flat position of each draw's start."""
    dlon: Array
    dlat: Array
    weight: Array


def starts_in(
    cells: Cells, states: Array, count: int, is_land: Test, rng: Any
) -> tuple[Array, Array]:
    """Flat positions, ``count`` for each state, spread evenly over its water."""
    along = (np.arange(count) + rng.random((len(states), 1))) / count
    across = (np.arange(count) * _GOLDEN + rng.random((len(states), 1))) % 1
    number = cells.number[states, None]
    lon, lat = (np.array(part) for part in positions_in(cells.grid, number, across, along))

    side = cells.owner.shape[1]
    pixels, first = cells.pixels_by_state
    begin, end = first[states], first[states + 1]
    for row in np.flatnonzero(end > begin):
        shore, y, x = np.unravel_index(pixels[begin[row] : end[row]], cells.owner.shape)
        cell = cells.shore[shore]
        if number[row] not in cell:  # An open cell that took over some water along the shore.
            own_y, own_x = np.divmod(np.arange(side**2), side)
            cell = np.append(number[row].repeat(side**2), cell)
            y, x = np.append(own_y, y), np.append(own_x, x)
        cell, y, x = (part[(along[row] * len(x)).astype(int)] for part in (cell, y, x))
        right, up = rng.random((2, count))
        lon[row], lat[row] = positions_in(cells.grid, cell, (x + right) / side, (y + up) / side)
    # The raster misses land that is smaller than a pixel, but the centre of a wet pixel is wet.
    lon, lat = lon.ravel(), lat.ravel()
    ashore = is_land(lon, lat)
    lon[ashore], lat[ashore] = _pixel_centres(cells, lon[ashore], lat[ashore])
    return lon, lat


def draws_from(mixture: Mixture, cells: int, count: int, rng: Any) -> Draws:
    """``count`` displacements for each of ``cells``, which share the mixture's points in order."""
    components, points = mixture.log_weight.shape

    def by_cell(array: Array) -> Array:
        return array.reshape(components, cells, -1).swapaxes(0, 1).reshape(cells, -1)

    # Systematic sampling gives each component of each start a run of consecutive nodes.
    weight = by_cell(mixture.weight).astype(float)
    share = weight**_TEMPER
    share /= share.sum(axis=1, keepdims=True)
    ends = np.minimum(share.cumsum(axis=1) * count + rng.random((cells, 1)), count).astype(np.intp)
    ends[:, -1] = count
    runs = np.diff(ends, prepend=0).ravel()

    def per_draw(array: Array, dtype: str = "f4") -> Array:
        return array.astype(dtype, copy=False).ravel().repeat(runs)

    window = rng.integers(_WINDOWS, size=cells)
    u, v, node_weight = (sliding_window_view(part, count)[window].ravel() for part in _nodes(count))
    mean_x, mean_y, scale_x, shear, scale_y = (per_draw(by_cell(a)) for a in mixture.arrays[1:])
    scale = np.maximum(share, 1e-300) * (count * points / cells)
    return Draws(
        per_draw(by_cell(np.broadcast_to(np.arange(points), (components, points))), "i8"),
        (mean_x + scale_x * u).astype(float),
        (mean_y + shear * u + scale_y * v).astype(float),
        per_draw(weight / scale) * node_weight,
    )


@functools.lru_cache(maxsize=2)
def _nodes(count: int) -> tuple[Array, Array, Array]:
    """Weighted points of the standard normal plane, of which every run is evenly spread."""
    number = np.arange(_WINDOWS + count)
    outward, turn = ((0.5 + number / _PLASTIC**power) % 1 for power in (1, 2))
    radius = _STRETCH * np.sqrt(-2 * np.log1p(-outward))
    weight = _STRETCH**2 * np.exp(-(radius**2) * (1 - _STRETCH**-2) / 2)
    u, v = radius * np.cos(2 * np.pi * turn), radius * np.sin(2 * np.pi * turn)
    return u.astype("f4"), v.astype("f4"), weight.astype("f4")


def _pixel_centres(cells: Cells, lon: Array, lat: Array) -> tuple[Array, Array]:
    grid, side = cells.grid, cells.owner.shape[1]
    cell = grid.cell(lon, lat)
    across, up = ((part + 0.5) / side for part in cells.pixel_in(cell, lon, lat))
    lon, lat = positions_in(grid, cell, across, up)
    return lon, lat
