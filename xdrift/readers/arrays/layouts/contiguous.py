"""CF contiguous ragged arrays: one track after another, and the length of each."""

import numpy as np
import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers.arrays.layouts import counts
from xdrift.readers.arrays.layouts.layout import Layout

_NAME = "contiguous ragged array"


def match(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout | None:
    """Trust lengths that add up to the rows, since ``sample_dimension`` is often wrong."""
    if time.dims != lon.dims:
        return None
    (rows,), size = lon.dims, lon.size
    found = counts.candidates(ds, rows)
    for name, rowsize in found.items():
        if rowsize.sum() == size:
            return Layout(_NAME, {rows: size}, ds[name].dims[0], rowsize, structure=(name,))
    for name, rowsize in found.items():
        if not counts.points_at(ds, name, rows):
            continue
        spare = size - int(rowsize.sum())
        # CF lets a writer reserve rows at the end. They are dropped as missing positions.
        if 0 < spare < size and not (np.abs(lat[-spare:].values) <= 90).any():
            rowsize[-1] += spare
            return Layout(_NAME, {rows: size}, ds[name].dims[0], rowsize, structure=(name,))
        raise _mismatch(str(name), int(rowsize.sum()), size)
    for name, variable in ds.variables.items():
        selected = variable.ndim == 0 and str(name).lower() == "rowsize"
        if selected and variable.values != size:
            raise _mismatch(str(name), int(variable.values), size)
    return None


def _mismatch(name: str, total: int, size: int) -> DriftError:
    return DriftError(
        f"The track lengths in {name!r} add up to {total:,}, but there are {size:,} fixes. If the "
        "data were cut with isel or where, start from the whole Dataset and use "
        "ds.drift.subset(...) instead. Otherwise the file is damaged."
    )
