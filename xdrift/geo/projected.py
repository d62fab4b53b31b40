"""Shapes in any coordinate system, as flat shapes in degrees of longitude and latitude."""

import math
from typing import Any

import numpy as np
import shapely

from xdrift.errors import DriftError
from xdrift.geo.sphere import EARTH_RADIUS
from xdrift.limits import Limit
from xdrift.types import Array

OUTLINE_KM = Limit(50_000_000, "km of projected outline")

_EDGE_METRES = 5000.0  # An edge that is straight on the map curves on the globe.


def in_degrees(geometries: list[Any], crs: Any) -> list[Any]:
    """Convert shapes so that none turns inside out at the dateline or round a pole."""
    import pyproj

    if crs is None or crs.equals("EPSG:4326", ignore_axis_order=True):
        return geometries
    unit = crs.axis_info[0].unit_conversion_factor * (EARTH_RADIUS if crs.is_geographic else 1)
    OUTLINE_KM.check(shapely.length(geometries).sum() * unit / 1000, "Check the shapes' CRS.")
    try:
        transformer = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise DriftError(f"The CRS {crs.name!r} has no place on the globe. Set another.") from error
    dense = shapely.segmentize(geometries, _EDGE_METRES / unit)
    return [_converted(geometry, transformer) for geometry in dense]


def enclosed(lon: Array, lat: Array, pole: float | None = None) -> shapely.Polygon:
    """The area within a ring of unwrapped longitudes.

    One that ends a turn from where it began holds ``pole``, or else the nearer pole.
    """
    ring, turn = np.column_stack([lon, lat]), 360 * round((lon[-1] - lon[0]) / 360)
    if not turn:
        return shapely.Polygon(ring[:-1])
    pole = math.copysign(90, lat.mean()) if pole is None else pole
    # From the vertex nearest the pole, the meridian that closes the shape crosses no edge.
    first = int(np.argmax(lat[:-1] * pole))
    ring = np.vstack([ring[first:-1], ring[: first + 1] + np.array([turn, 0])])
    ring[:, 0] -= 360 * round(ring[:, 0].mean() / 360)
    return shapely.Polygon([*ring, (ring[-1, 0], pole), (ring[0, 0], pole)])


def areas(geometry: Any) -> list[shapely.Polygon]:
    """The polygons of a geometry, without its lines and points."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]


def shifted(geometry: Any, degrees: float) -> Any:
    """The geometry moved eastward."""
    return shapely.transform(geometry, lambda xy: xy + np.array([degrees, 0]))


def _converted(geometry: Any, transformer: Any) -> Any:
    if hasattr(geometry, "geoms"):
        return shapely.union_all([_converted(part, transformer) for part in geometry.geoms])
    if not isinstance(geometry, shapely.Polygon) or geometry.is_empty:
        return shapely.transform(geometry, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    area, *holes = (_within(ring, transformer) for ring in shapely.get_rings(geometry))
    turned = [shifted(hole, degrees) for hole in holes for degrees in (-720, -360, 0, 360, 720)]
    return area - shapely.union_all(turned) if holes else area


def _within(ring: Any, transformer: Any) -> Any:
    lon, lat = transformer.transform(*shapely.get_coordinates(ring).T)
    if not np.isfinite(lon + lat).all():
        raise DriftError(
            f"A shape reaches beyond the globe in its CRS, {transformer.source_crs.name!r}. Check "
            "the CRS, or clip the shape."
        )
    x, y = transformer.transform([0, 0], [90, -90], direction="INVERSE")
    held = np.array([90.0, -90.0])[shapely.intersects_xy(shapely.Polygon(ring), x, y)]
    area = enclosed(np.unwrap(lon, period=360), lat, held[0] if held.size == 1 else None)
    return shapely.MultiPolygon(areas(shapely.make_valid(area)))
