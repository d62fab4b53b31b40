"""Where particles start: a user's points, or a grid over the ocean."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from xdrift import limits
from xdrift.analysis.pointwise import Points
from xdrift.density.fitted import Fitted
from xdrift.density.inputs import Given
from xdrift.density.support import Support
from xdrift.errors import DriftError, warn
from xdrift.geo.grid import Grid
from xdrift.geo.sphere import Array, distance, wrap_longitude
from xdrift.simulation.water import Water

_PAPER_SPACING = 2.0
_FEWEST_GRID_POINTS = 50


@dataclass(frozen=True, eq=False)
class Releases:
    """Flat arrays of starts in the water, and the inputs that particles have there."""

    lon: Array
    lat: Array
    given: Given
    moved_km: Array
    """How far each start was moved to reach water."""

    @classmethod
    def of(
        cls,
        model: Fitted,
        water: Water,
        lon: Any,
        lat: Any,
        n: int,
        given: Mapping[str, Any] | None,
        past: Any,
    ) -> Self:
        """Read the arguments of `simulate`."""
        if (lon is None) != (lat is None):
            raise DriftError("Give both lon and lat, or neither for a grid over the ocean.")
        is_grid = lon is None
        if is_grid:
            lon, lat = ocean_grid(model.support, water)
        cure = "Give fewer starts or a smaller n."
        limits.PARTICLES.check(_broadcast_size(lon, lat) * n, cure)
        points = Points.of(model, lon, lat, None, given, past)
        limits.PARTICLES.check(points.lon.size * n, cure)
        if not points.lon.size:
            raise DriftError("lon and lat are empty: give at least one start.")
        if not points.known.all():
            raise DriftError(
                f"{np.sum(~points.known):,} of the {points.lon.size:,} starts are NaN or "
                "infinite. Leave them out."
            )
        lon, lat, moved = water.moved_to_water(points.lon, points.lat)
        moved_km = distance(points.lon, points.lat, lon, lat) / 1000
        if moved.any():
            warn(
                f"Moved {moved.sum():,} of {moved.size:,} starts off the land to the nearest "
                f"water, by up to {moved_km.max():.2g} km."
            )
        if not is_grid and (far := ~model.support.is_near(lon, lat)).any():
            warn(
                f"{far.sum():,} of {far.size:,} starts, such as lon={lon[far][0]:g}, "
                f"lat={lat[far][0]:g}, are far from any training data, so the model is guessing."
            )
        return cls(lon, lat, points.given, moved_km)

    def __len__(self) -> int:
        return len(self.lon)

    def take(self, starts: Array) -> Self:
        """Some of the starts, chosen by index or slice."""
        given = self.given.take(starts)
        return type(self)(self.lon[starts], self.lat[starts], given, self.moved_km[starts])


def ocean_grid(support: Support, water: Water) -> tuple[Array, Array]:
    """The vertices of a 2° grid that are in the water.

    For a regional model they are those near its data, and closer together if that leaves few.
    """
    domain, spacing = support.domain, _PAPER_SPACING
    is_global = domain.is_periodic and domain.height == 180
    box = domain if is_global else domain.padded(*[support.grid.resolution / 2] * 2)
    while True:
        grid = Grid.covering(box, spacing)
        x, y = np.meshgrid(
            grid.west + spacing * np.arange(grid.columns + (not box.is_periodic)),
            grid.south + spacing * np.arange(grid.rows + 1),
        )
        lon, lat = wrap_longitude(x.ravel().round(10)), y.ravel().round(10)
        wanted = (np.abs(lat) < 90) & box.contains(lon, lat) & ~water.is_ashore(lon, lat)
        if not is_global:
            wanted &= support.is_near(lon, lat)
        if wanted.sum() >= _FEWEST_GRID_POINTS or grid.size > 100_000:
            break
        spacing /= 2
    if not wanted.any():
        raise DriftError(
            "There is no water near this model's data to release particles in. Give lon and lat, "
            "or another land=."
        )
    return lon[wanted], lat[wanted]


def _broadcast_size(*arrays: Any) -> int:
    """The number of points that ``arrays`` make, found without making them."""
    labelled = [array for array in arrays if isinstance(array, xr.DataArray)]
    shapes = [tuple({dim: size for a in labelled for dim, size in a.sizes.items()}.values())]
    try:
        shapes += [np.shape(array) for array in arrays if not isinstance(array, xr.DataArray)]
        return math.prod(np.broadcast_shapes(*shapes))
    except ValueError:
        return 0  # `Points` says what does not match.
