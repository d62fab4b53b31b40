"""Send each source to its reader, by what it holds and never by its extension."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers import packed, tangles
from xdrift.readers.arrays.dataset import read_dataset, was_read_before
from xdrift.readers.arrays.stores import read_store
from xdrift.readers.damage import as_damage
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_PARQUET = b"PAR1"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook or one with a password: save it as .xlsx or CSV",
    b"MATLAB": "a MATLAB file: load it with scipy.io.loadmat, and pass a Dataset or a DataFrame",
    b"<?xml": "XML, not a table: save it as CSV",
    b"<!DOCTYPE": "a web page, not a table: download the data again",
    b"<html": "a web page, not a table: download the data again",
}


def read(source: Any, options: Options, folders: Sequence[Path] = ()) -> dict[str, Fixes]:
    """The fixes of a file, a Dataset or a DataFrame, under "", or those of each sheet by name.

    ``folders`` are other places to look for the files that hold drogue dates.
    """
    with np.errstate(all="ignore"):  # Fill values and infinities are dealt with later.
        if isinstance(source, Path):
            with _blaming(source):
                parts = _read_path(source, options, folders)
                _refuse_unnamed_drifters(parts, options)
                return parts
        parts = {"": _read_object(source, options)}
        _refuse_unnamed_drifters(parts, options)
        return parts


def _refuse_unnamed_drifters(parts: dict[str, Fixes], options: Options) -> None:
    for fixes in parts.values():
        if fixes.ids is None and fixes.tracks == 1 and not (options.id or fixes.is_lazy):
            tangles.refuse_unnamed_drifters(fixes)


def _read_object(source: Any, options: Options) -> Fixes:
    if isinstance(source, xr.Dataset):
        fixes = read_dataset(source, options)
        if was_read_before(source) and not fixes.is_lazy:
            tangles.refuse_shuffled(fixes)
        return fixes
    if not isinstance(source, pd.DataFrame):
        raise DriftError(
            f"Cannot open a {type(source).__name__}. Give a path, a pattern, a folder, a Dataset, "
            "a DataFrame, or a list of those."
        )
    from xdrift.readers.tables.frames import read_frame
    from xdrift.readers.tables.rows import read_table

    return read_table(read_frame(source), options)


def _read_path(path: Path, options: Options, folders: Sequence[Path]) -> dict[str, Fixes]:
    if path.is_dir():
        return {"": read_store(path, options)}
    if not path.is_file():
        raise DriftError("It is not an ordinary file. Save the data in one first.")
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(_NETCDF):
        return {"": read_store(path, options)}
    # The table readers bring in Arrow, which those who open only netCDF need not wait for.
    from xdrift.readers.tables import excel, gdp_ascii, parquet, plain, rows

    if head.startswith(_PARQUET):
        with as_damage():
            table = parquet.read_parquet(path)
        return {"": rows.read_table(table, options)}
    packed.check_fits(path.stat().st_size)
    with as_damage():
        data = packed.unpack(path.read_bytes())
        sheets = excel.read_workbook(data, options) if packed.is_workbook(data) else None
    if sheets:
        return {name: rows.read_table(table, options) for name, table in sheets.items()}
    if data.startswith((*_NETCDF, _PARQUET)):
        with tempfile.TemporaryDirectory() as folder:
            (unpacked := Path(folder, "unpacked")).write_bytes(data)
            if data.startswith(_PARQUET):
                return _read_path(unpacked, options, folders)
            return {"": read_store(unpacked, replace(options, chunks=None), at_once=True)}
    for magic, kind in _UNREAD.items():
        if data.startswith(magic):
            raise DriftError(f"It is {kind}.")
    table = plain.read_text(data, options)
    del data
    fixes = rows.read_table(table, options)
    gdp_ascii.complete(fixes, dict.fromkeys([*folders, path.parent]))
    return {"": fixes}


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Begin every message with the name of the file."""
    try:
        yield
    except DriftError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise DriftError(f"{path}: {error.strerror or error}. Check its permissions.") from error
