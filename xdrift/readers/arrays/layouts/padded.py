"""Two-dimensional arrays, (trajectory, time) or (trajectory, obs), either way round."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdrift.readers import names
from xdrift.readers.arrays.layouts.layout import Layout

_ALONG_TRACK = {"obs", "observation", "time", "t", "step", "nt", "ntime", "record", "index"}


def match(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout | None:
    """Accept positions on two dimensions, with a time on one of them or on both."""
    if lon.ndim != 2 or set(lon.dims) != set(lat.dims) or len(set(lon.dims)) != 2:
        return None
    if not (time.dims and set(time.dims) <= set(lon.dims)):
        return None
    along = time.dims[0] if time.ndim == 1 else _along_track(ds, lon, time)
    (across,) = set(lon.dims) - {along}
    tracks, length = lon.sizes[across], lon.sizes[along]
    return Layout(
        f"({across}, {along}) array",
        {across: tracks, along: length},
        across,
        np.full(tracks, length),
    )


def _along_track(ds: xr.Dataset, lon: xr.Variable, time: xr.Variable) -> Hashable:
    first, second = lon.dims
    labelled = {v.dims for v in ds.variables.values() if "cf_role" in v.attrs}
    for across, along in ((first, second), (second, first)):
        if (across,) in labelled or names.likelihood(across, "id") or lon.sizes[across] == 1:
            return along
    for dim in (second, first):
        if names.key(dim) in _ALONG_TRACK:
            return dim
    # Nothing is labelled. Along a track, time always moves on and the position changes least.
    corner = dict.fromkeys(lon.dims, slice(200))
    return min((second, first), key=lambda dim: _roughness(lon[corner], time[corner], dim))


def _roughness(lon: xr.Variable, time: xr.Variable, dim: Hashable) -> tuple[bool, float]:
    times = time.transpose(dim, ...).values
    steps = np.abs(np.diff(lon.values, axis=lon.get_axis_num(dim)))
    steps = steps[steps < 360]
    stands_still = np.mean(times[1:] == times[:-1]) > 0.5
    return bool(stands_still), float(np.median(steps)) if steps.size else np.inf
