"""CF indexed ragged arrays: fixes in any order, each with the number of its track."""

import numpy as np
import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers import names
from xdrift.readers.arrays.layouts.layout import Layout


def match(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout | None:
    """Find the index by its ``instance_dimension``, or by a name such as ``trajectory_index``."""
    if time.dims != lon.dims:
        return None
    others = [dim for dim in ds.dims if dim not in lon.dims]
    for name, variable in ds.variables.items():
        if variable.dims != lon.dims or variable.dtype.kind not in "iuf":
            continue
        claimed = str(variable.attrs.get("instance_dimension", ""))
        dims = [dim for dim in others if dim == claimed or names.key(name) == f"{dim}index"]
        if claimed and not dims:
            dims = [dim for dim in others if names.likelihood(dim, "id")]
        if dims:
            track = _places(variable.values, ds.sizes[dims[0]], str(name))
            return Layout(
                "indexed ragged array", dict(lon.sizes), dims[0], track=track, structure=(name,)
            )
    return None


def _places(index: np.ndarray, tracks: int, name: str) -> np.ndarray:
    valid = (index >= 0) & (index < 2**31 - 1)
    track = np.where(valid, index, 0).astype(np.int64)
    if valid.any() and track[valid].min() >= 1 and track.max() == tracks:
        track -= 1  # MATLAB and Fortran count from 1.
    if track.max(initial=-1) >= tracks:
        raise DriftError(
            f"{name!r} points at track {track.max():,}, but there are only {tracks:,}. If tracks "
            "were cut with isel, start from the whole Dataset and use ds.drift.subset(...)."
        )
    return np.where(valid, track, -1)
