"""Starts that are spread over an area, along a line, or by a map of sources."""

import re
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from xdrift import limits
from xdrift.analysis.places import positions
from xdrift.errors import DriftError, warn
from xdrift.geo.regions import RegionLike, as_region, polygons_of
from xdrift.geo.sphere import EARTH_RADIUS, KM_PER_DEGREE, Array, distance, wrap_longitude
from xdrift.simulation.water import FARTHEST_INLAND_KM, Water

_TRIES_AT_ONCE = 2**19
_LEAST_WATER = 1e-3  # Of the boxes around a region's parts.
_PIECES_OF_A_LINE = 100_000
_TRIES_IN_A_CELL = 30
_ASHORE_WORTH_A_WARNING = 0.01
_AXIS_NAMES = {"longitude": "lon", "latitude": "lat"}
_PER_AREA = re.compile(
    r"[ .]*(?:(?:/|\bper )\s*(k?m)(?:\^|\*\*)?[2²]|\b(k?m)(?:(?:\^|\*\*)?-2|⁻²))"
)


class Spread(NamedTuple):
    """Starts in the water and, for a map, the amount that each stands for."""

    lon: Array
    lat: Array
    weight: float | None = None
    units: str = "1"


def spread(region: RegionLike | xr.DataArray, n: int, water: Water, seed: int) -> Spread:
    """Place ``n`` starts in the water of a user's ``region=``."""
    limits.PARTICLES.check(n, "Give a smaller n.")
    rng = np.random.default_rng(seed)
    if isinstance(region, xr.DataArray):
        return _by_map(region, n, water, rng)
    if (lines := _lines_of(region)) is not None:
        return _along(lines, n, water)
    return _over(as_region(region).polygons, n, water, rng)


def _in_boxes(bounds: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A point in each box of west, south, east and north, uniformly on the sphere."""
    west, south, east, north = bounds
    sine = rng.uniform(np.sin(np.radians(south)), np.sin(np.radians(north)))
    return rng.uniform(west, east), np.degrees(np.arcsin(sine))


def _areas(bounds: Array) -> Array:
    """Of boxes, in m2."""
    west, south, east, north = np.radians(bounds)
    return EARTH_RADIUS**2 * (east - west) * (np.sin(north) - np.sin(south))


def _over(polygons: shapely.MultiPolygon, n: int, water: Water, rng: np.random.Generator) -> Spread:
    parts = shapely.get_parts(polygons)
    shapely.prepare(parts)
    bounds = shapely.bounds(parts).T
    share = _areas(bounds) / _areas(bounds).sum()
    kept, found, tried = [], 0, 0
    while found < n:
        part = rng.choice(len(parts), min(2 * (n + tried), _TRIES_AT_ONCE), p=share)
        lon, lat = _in_boxes(bounds[:, part], rng)
        inside = np.flatnonzero(shapely.contains_xy(parts[part], lon, lat))
        kept.append(np.array([lon, lat])[:, inside[~water.is_ashore(lon[inside], lat[inside])]])
        found, tried = found + kept[-1].shape[1], tried + len(part)
        if found < n and tried > _TRIES_AT_ONCE and found < _LEAST_WATER * tried:
            raise DriftError(
                "region= holds no water, or too little for its extent. A box is (west, east, "
                "south, north). Cut a thin strip into parts, or give it as a shapely.LineString."
            )
    return Spread(*np.hstack(kept)[:, :n])


def _lines_of(region: Any) -> Array | None:
    """The lines that ``region`` consists of, if it does. Two vertices are joined the short way."""
    if (shapes := polygons_of(region)) is not None:
        parts = shapely.get_parts(shapes)
        return parts if len(parts) and (shapely.get_dimensions(parts) == 1).all() else None
    try:
        (lon, lat), (lon_end, lat_end) = ends = np.array(region, float)
    except (TypeError, ValueError):
        return None
    if ends.ndim != 2 or not np.isfinite(ends).all():
        return None
    line = shapely.LineString([(lon, lat), (lon + wrap_longitude(lon_end - lon), lat_end)])
    return np.array([line])


def _along(lines: Array, n: int, water: Water) -> Spread:
    """Evenly by distance, along the parts that are in the water."""
    corners = shapely.get_coordinates(lines)
    positions(*corners.T)
    if not 0 < (length := shapely.length(lines).sum()) < np.inf:
        raise DriftError("The line in region= has no length. For one point, give lon and lat.")
    dense = shapely.segmentize(lines, length / _PIECES_OF_A_LINE)
    points, line = shapely.get_coordinates(dense, return_index=True)
    start, end = points[:-1].T, points[1:].T
    wet = (line[:-1] == line[1:]) & ~water.is_ashore(*(start + end) / 2)
    start, end = start[:, wet], end[:, wet]
    metres = distance(*start, *end)
    if not metres.sum():
        raise DriftError(
            "The line in region= is nowhere in the water. Longitude comes first. To release from a "
            "coast, give its points as lon and lat, which are moved to the nearest water."
        )
    along = (np.arange(n) + 0.5) / n * metres.sum()
    piece = np.searchsorted(metres.cumsum(), along)
    left = (metres.cumsum()[piece] - along) / metres[piece]
    lon, lat = end[:, piece] + left * (start - end)[:, piece]
    return Spread(*water.moved_to_water(wrap_longitude(lon), lat)[:2])


def _by_map(field: xr.DataArray, n: int, water: Water, rng: np.random.Generator) -> Spread:
    """Each cell gets its share of the particles, to within one."""
    bounds, amount, units = _cells_of(field)
    centre = np.array([wrap_longitude(bounds[::2].mean(axis=0)), bounds[1::2].mean(axis=0)])
    if (ashore := water.is_ashore(*centre)).any():
        reach = FARTHEST_INLAND_KM + KM_PER_DEGREE * np.hypot(*(bounds[2:] - bounds[:2])).max() / 2
        centre[:, ashore] = water.nearest(centre[0, ashore], centre[1, ashore], reach)
    usable = np.where(np.isfinite(centre[0]), amount, 0).cumsum()
    if not usable[-1]:
        raise DriftError("All the sources in region= are far inland. Check the map's coordinates.")
    if (left := 1 - usable[-1] / amount.sum()) > _ASHORE_WORTH_A_WARNING:
        warn(f"{left:.1%} of the sources in region= are far inland, and are left out.")
    cell = np.searchsorted(usable, (np.arange(n) + rng.random()) / n * usable[-1], side="right")
    starts, waiting = centre[:, cell], np.arange(n)
    for _ in range(_TRIES_IN_A_CELL):  # A cell with next to no water keeps its nearest shore.
        tried = np.array(_in_boxes(bounds[:, cell[waiting]], rng))
        wet = ~water.is_ashore(*tried)
        starts[:, waiting[wet]], waiting = tried[:, wet], waiting[~wet]
    return Spread(starts[0], starts[1], None if field.dtype == bool else usable[-1] / n, units)


def _cells_of(field: xr.DataArray) -> tuple[Array, Array, str]:
    """The bounds of the cells that hold sources, the amount in each, and its units."""
    field = field.rename({old: new for old, new in _AXIS_NAMES.items() if old in field.dims})
    field = field.squeeze(
        [d for d in field.dims if d not in ("lon", "lat") and field.sizes[d] == 1]
    )
    is_map = set(field.dims) == {"lon", "lat"} <= set(field.coords) and min(field.shape) > 1
    if not (is_map and field.dtype.kind in "biuf"):
        raise DriftError(
            f"A map in region= needs numbers on the coordinates lat and lon, at least two of each, "
            f"but this has {field.dtype} on {dict(field.sizes)}. For points, give lon and lat."
        )
    values = field.transpose("lat", "lon").values.astype(float)
    if (values < 0).any() or np.isinf(values).any() or not (values > 0).any():
        raise DriftError(
            "A map in region= needs finite sources, some above zero and none below. Mask any "
            "fill values, as in field.where(field >= 0)."
        )
    row, column = np.nonzero(values > 0)
    lon, lat = positions(field["lon"].values, field["lat"].values)
    (west, east), (south, north) = _edges(lon)[:, column], _edges(lat)[:, row].clip(-90, 90)
    bounds, amount = np.array([west, south, east, north]), values[row, column]
    units = str(field.attrs.get("units", "1"))
    if (per_area := _PER_AREA.search(units)) or field.dtype == bool:
        amount *= _areas(bounds) / (1e6 if per_area and "km" in per_area.groups() else 1)
    return bounds, amount, _PER_AREA.sub("", units).strip() or "1"


def _edges(centres: Array) -> Array:
    """The two edges of each cell: halfway to its neighbours, in any order and round the globe."""
    ordered = np.unique(centres[np.isfinite(centres)])
    if len(ordered) < 2 or not np.isfinite(centres).all():
        raise DriftError("The coordinates of the map in region= must be distinct and finite.")
    after = np.diff(ordered, append=ordered[0] + 360)
    before, outside = np.roll(after, 1), after.argmax()
    # The widest gap is the outside of the map, so the cells beside it are as wide on both sides.
    after[outside], before[(outside + 1) % len(after)] = (
        before[outside],
        np.roll(after, -1)[outside],
    )
    place = np.searchsorted(ordered, centres)
    return np.array([centres - before[place] / 2, centres + after[place] / 2])
