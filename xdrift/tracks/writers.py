"""Writing the standard form as CF netCDF, Zarr, Parquet or CSV, a block at a time."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.errors import DriftError
from xdrift.files import (
    Location,
    PathLike,
    StorageOptions,
    atomic_write,
    check_writable,
    locate,
    write_zarr,
)
from xdrift.tracks.blocks import FIX, FIXES_PER_BLOCK, iter_blocks
from xdrift.tracks.cf_form import as_cf, coarsest_unit, exact_time_unit, plain_attrs, strings
from xdrift.tracks.gis import columns_on, to_geopackage, write_geojson

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r']")


def export(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write the tracks in the format that the name's ending stands for.

    The file appears whole or not at all, lazy data are streamed, and `xdrift.open_drifters` gives
    back the same ids, times and positions.

    Parameters
    ----------
    path : str or path
        A path or a URL that ends in ``.nc``, ``.zarr``, ``.parquet``, ``.csv`` or ``.csv.gz``.
        For a GIS, ``.geojson`` and ``.gpkg`` give one line for each track, as `to_geopackage`
        describes.
    overwrite : bool, default False
        Replace what is already there.
    storage_options : dict, optional
        For a URL, the settings of its fsspec file system, such as keys.

    Returns
    -------
    pathlib.Path or upath.UPath
        Where it was written.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> path = ds.drift.export("tracks.nc")
    >>> xdrift.open_drifters("tracks.nc").sizes["traj"]
    20
    """
    writers = {
        (".nc", ".nc4", ".netcdf"): to_netcdf,
        (".zarr",): to_zarr,
        (".parquet", ".pq"): to_parquet,
        (".csv", ".csv.gz"): to_csv,
        (".geojson",): write_geojson,
        (".gpkg",): to_geopackage,
    }
    target = check_writable(locate(path, storage_options), overwrite=overwrite)
    name = target.name
    for endings, write in writers.items():
        if name.lower().endswith(endings):
            return write(ds, target, overwrite=overwrite)
    raise DriftError(
        f"The name {name!r} does not say which format to write: end it in .nc, .zarr, .parquet, "
        ".csv, .csv.gz, .geojson or .gpkg."
    )


def to_netcdf(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write a compressed netCDF-4 file, as a CF contiguous ragged array. See `export`.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> path = ds.drift.to_netcdf("tracks.nc")
    """
    target = locate(path, storage_options)
    with atomic_write(target, overwrite=overwrite) as draft:
        stored = as_cf(ds)
        for variable in stored.variables.values():
            if variable.dims == ("obs",) and variable.size and variable.dtype.kind not in "OU":
                chunk = min(variable.size, FIXES_PER_BLOCK)
                variable.encoding |= {"zlib": True, "complevel": 1, "chunksizes": (chunk,)}
        stored.to_netcdf(draft, engine="netcdf4")
    return target


def to_zarr(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write a Zarr store of format 2, as a CF contiguous ragged array. See `export`.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> path = ds.drift.to_zarr("tracks.zarr")
    """
    target = check_writable(locate(path, storage_options), overwrite=overwrite)
    return write_zarr(as_cf(ds), target, overwrite=overwrite)


def to_parquet(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write the table of `to_dataframe` as Parquet, with the attributes. See `export`.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> path = ds.drift.to_parquet("tracks.parquet")
    """
    import pyarrow.parquet as pq

    metadata = {"PANDAS_ATTRS": json.dumps(plain_attrs(ds.attrs), default=lambda v: v.tolist())}
    target = locate(path, storage_options)
    with atomic_write(target, overwrite=overwrite) as draft:
        tables = (_arrow(columns) for columns in _column_blocks(ds))
        first = next(tables)
        with pq.ParquetWriter(draft, first.schema.with_metadata(metadata)) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
    return target


def to_csv(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> Location:
    """Write the table of `to_dataframe` as CSV, gzipped if the name ends in ``.gz``. See `export`.

    Dates are in UTC, and elapsed time is in seconds. Text that a spreadsheet would run as a formula
    gets an apostrophe in front.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> path = ds.drift.to_csv("tracks.csv.gz")
    """
    import pyarrow as pa
    import pyarrow.csv

    target = locate(path, storage_options)
    with atomic_write(target, overwrite=overwrite) as draft:
        unit = exact_time_unit(ds)
        compression = "gzip" if draft.suffix.lower() == ".gz" else None
        with pa.output_stream(str(draft), compression=compression) as stream:
            for number, columns in enumerate(_column_blocks(ds)):
                options = pyarrow.csv.WriteOptions(include_header=number == 0)
                pyarrow.csv.write_csv(_for_spreadsheets(columns, unit), stream, options)
    return target


def to_dataframe(ds: xr.Dataset) -> pd.DataFrame:
    """The tracks as a table in memory, with one row for each fix.

    Returns
    -------
    pandas.DataFrame
        ``id``, ``time``, ``lon``, ``lat``, and every other variable that has one value for each
        fix or track.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> ds.drift.to_dataframe().columns.tolist()
    ['id', 'time', 'lon', 'lat']
    """
    table = pd.concat(map(pd.DataFrame, _column_blocks(ds)), ignore_index=True)
    table.attrs = plain_attrs(ds.attrs)
    return table


def _column_blocks(ds: xr.Dataset) -> Iterator[dict[str, np.ndarray]]:
    flat = columns_on(ds, "obs", "traj")
    names = ["id", *FIX, *(name for name in flat if name not in ("id", "rowsize", *FIX))]
    for block in iter_blocks(ds, names):
        yield {name: block[name] for name in names}


def _arrow(columns: Mapping[str, Any]) -> Any:
    import pyarrow as pa

    return pa.table(
        {
            name: pa.array(strings(values, None), pa.string()) if _is_text(values) else values
            for name, values in columns.items()
        }
    )


def _for_spreadsheets(columns: dict[str, np.ndarray], time_unit: str) -> Any:
    import pyarrow as pa

    written: dict[str, Any] = {}
    for name, values in columns.items():
        if values.dtype.kind == "m":
            name, values = f"{name} (seconds)", values / np.timedelta64(1, "s")
        elif values.dtype.kind == "M":
            unit = time_unit if name == "time" else coarsest_unit(values)
            values = pa.array(values.astype(f"M8[{unit}]")).cast(pa.timestamp(unit, "UTC"))
        elif name in FIX:
            values = values.astype(float)  # The digits of a float32 would be read back as others.
        elif _is_text(values):
            codes, distinct = pd.factorize(strings(values, ""))
            values = np.array([_as_text(text) for text in distinct], object)[codes]
        written[_as_text(name)] = values
    return _arrow(written)


def _as_text(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _is_text(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "OSTU"
