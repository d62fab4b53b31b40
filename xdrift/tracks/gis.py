"""Tracks as lines for a GIS: GeoJSON (RFC 7946) and GeoPackage, a block at a time."""

import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xdrift.files import Location, PathLike, StorageOptions, atomic_write, locate
from xdrift.tracks.blocks import Block, iter_blocks, run_starts
from xdrift.tracks.cf_form import exact_time_unit, strings
from xdrift.tracks.selection import breaks, fix_variables

_RESTART_PREFIX = "resume_"


class _Lines(NamedTuple):
    """The tracks of a block, as lines that do not cross the dateline."""

    points: np.ndarray
    time: np.ndarray
    line_starts: np.ndarray
    """Where each line begins among the points, and where the last one ends."""
    track_starts: np.ndarray
    """The same for each track among the lines."""


def to_geopackage(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write a GeoPackage with one MultiLineString for each track, in the layer "tracks".

    A line is cut at the dateline, and wherever `subset` or `clean` broke its track. Its fields are
    ``id``, ``first_time`` and ``last_time`` (UTC, or days if there are no dates), ``fixes``, and
    the variables that have one value for each track. The arguments are those of `export`.

    Examples
    --------
    >>> import pathlib, tempfile, xdrift
    >>> ds = xdrift.tutorial.random_walks(drifters=3, days=5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ds.drift.to_geopackage(pathlib.Path(folder, "tracks.gpkg")).name
    'tracks.gpkg'
    """
    import geopandas

    target = locate(path, storage_options)
    with atomic_write(target, overwrite=overwrite) as draft:
        for number, (lines, table) in enumerate(_blocks(ds)):
            offsets = lines.line_starts, lines.track_starts
            kind = shapely.GeometryType.MULTILINESTRING
            shapes = shapely.from_ragged_array(kind, lines.points, offsets)
            table.columns = _free_names(table.columns)
            geopandas.GeoDataFrame(table, geometry=shapes, crs=4326).to_file(
                draft,
                layer="tracks",
                driver="GPKG",
                mode="a" if number else "w",
                geometry_type="MultiLineString",
            )
    return target


def write_geojson(ds: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> Location:
    """Write the `track_features` as a FeatureCollection."""
    target = locate(path)
    with atomic_write(target, overwrite=overwrite) as draft, draft.open("w") as file:
        file.write('{"type":"FeatureCollection","features":[')
        for number, feature in enumerate(track_features(ds)):
            file.write("," * bool(number) + "\n" + json.dumps(feature, separators=(",", ":")))
        file.write("\n]}\n")
    return target


def track_features(ds: xr.Dataset) -> Iterator[dict[str, Any]]:
    """A GeoJSON feature for each track. With dates, ``coordTimes`` has that of each vertex."""
    unit: Any = exact_time_unit(ds) if ds["time"].dtype.kind == "M" else None
    for lines, table in _blocks(ds):
        rows = json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))
        for row, (first, stop) in zip(rows, pairwise(lines.track_starts), strict=True):
            parts = [slice(*ends) for ends in pairwise(lines.line_starts[first : stop + 1])]
            if unit:
                times = (np.datetime_as_string(lines.time[part], unit, "UTC") for part in parts)
                row["coordTimes"] = [each.tolist() for each in times]
            coordinates = [lines.points[part].tolist() for part in parts]
            geometry = {"type": "MultiLineString", "coordinates": coordinates}
            yield {"type": "Feature", "geometry": geometry, "properties": row}


def columns_on(ds: xr.Dataset, *dims: str) -> list[str]:
    """The variables on one of ``dims`` that belong in a table, unlike a simulation's own state."""
    found = [str(name) for name, v in ds.variables.items() if v.ndim == 1 and v.dims[0] in dims]
    is_simulation = ds.attrs.get("source") == "xdrift"
    return [name for name in found if not (is_simulation and name.startswith(_RESTART_PREFIX))]


def _blocks(ds: xr.Dataset) -> Iterator[tuple[_Lines, pd.DataFrame]]:
    names = [name for name in columns_on(ds, "traj") if name not in ("id", "rowsize")]
    for block in iter_blocks(ds, ["id", *fix_variables(ds), *names]):
        last = np.cumsum(block.rowsize) - 1
        own = {"id": block["id"][last], "first_time": block["time"][block.first]}
        own |= {"last_time": block["time"][last], "fixes": block.rowsize}
        own |= {f"{name}_original" if name in own else name: block[name][last] for name in names}
        yield _cut(block), pd.DataFrame({name: _field(values) for name, values in own.items()})


def _field(values: np.ndarray) -> Any:
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values, tz="UTC")
    return strings(values, None) if values.dtype.kind in "OSTU" else values


def _free_names(names: pd.Index) -> list[str]:
    """SQLite ignores case, and a layer has columns of its own."""
    taken, free = {"fid", "geom", "geometry"}, []
    for name in names:
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        free.append(name)
    return free


def _cut(block: Block) -> _Lines:
    lon, lat, time = block["lon"].astype(float), block["lat"].astype(float), block["time"]
    begins = breaks(block)
    after = np.flatnonzero(~begins & (np.abs(np.diff(lon, prepend=0)) > 180))
    before = after - 1
    edge = np.copysign(180, lon[before])
    span = lon[after] + 2 * edge - lon[before]
    share = np.divide(edge - lon[before], span, out=np.zeros(len(span)), where=span != 0)
    # Each crossing gets two vertices: one ends a line, and one begins the next on the other side.
    at = np.repeat(after, 2)
    lon = np.insert(lon, at, np.c_[edge, -edge].ravel())
    lat = np.insert(lat, at, np.repeat(lat[before] + share * (lat[after] - lat[before]), 2))
    time = np.insert(time, at, np.repeat(time[before] + share * (time[after] - time[before]), 2))
    track = np.insert(block.track, at, block.track[at])
    line = np.cumsum(np.insert(begins, at, np.tile([False, True], len(after))))
    # A line needs two vertices, so a lone fix is written twice.
    rows = np.repeat(np.arange(len(line)), 1 + (np.bincount(line)[line] == 1))
    first = np.flatnonzero(run_starts(line[rows]))
    first_lines = np.flatnonzero(run_starts(track[rows][first]))
    return _Lines(
        np.c_[lon, lat][rows],
        time[rows],
        np.append(first, len(rows)),
        np.append(first_lines, len(first)),
    )
