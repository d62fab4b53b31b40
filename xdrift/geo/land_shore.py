"""The nearest water to positions on land."""

import numpy as np

from xdrift.geo.land_raster import LandMask, pieces_of
from xdrift.geo.sphere import EARTH_RADIUS, unit_vectors, wrap_longitude
from xdrift.types import Array

_SPACING = 0.02  # Tiles between candidates along the coast: 550 m for the bundled land.
_OFFSHORE = 0.004


def nearest_water(mask: LandMask, lon: Array, lat: Array, within_km: float) -> tuple[Array, Array]:
    """The closest point just off the coast to each position, or NaN if that is too far."""
    from scipy.spatial import KDTree

    def in_degrees(points: Array) -> tuple[Array, Array]:
        x, y = points.T * mask.tile_size
        return wrap_longitude(x + mask.grid.west), np.clip(y + mask.grid.south, -90, 90)

    wanted = np.stack(unit_vectors(lon, lat), axis=1)
    reach = within_km * 1000 / EARTH_RADIUS
    _, start, end = pieces_of(mask.edges, 1.0)
    gap, _ = KDTree(wanted).query(
        np.stack(unit_vectors(*in_degrees(start)), axis=1),
        distance_upper_bound=reach + 1.5 * np.radians(mask.tile_size),
    )
    _, start, end = pieces_of(np.hstack([start, end])[np.isfinite(gap)], _SPACING)
    seaward = (end - start)[:, ::-1] * [1, -1]
    seaward *= _OFFSHORE / np.hypot(*seaward.T)[:, None]
    shore = np.array(in_degrees((start + end) / 2 + seaward))
    shore = shore[:, ~mask.is_land(*shore)]
    tree = KDTree(np.stack(unit_vectors(*shore), axis=1))
    _, nearest = tree.query(wanted, distance_upper_bound=reach)
    return tuple(np.append(shore, np.full((2, 1), np.nan), axis=1)[:, nearest])
