"""One file for each way of laying tracks out in arrays."""

import xarray as xr

from xdrift.errors import DriftError
from xdrift.readers.arrays.layouts import by_step, contiguous, flat, indexed, padded
from xdrift.readers.arrays.layouts.layout import Layout


def recognise(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout:
    """Find the layout from the dimensions of the positions and the time."""
    if lon.ndim == 1 and lat.dims == lon.dims:
        candidates = [by_step.match, indexed.match, contiguous.match, flat.match]
    else:
        candidates = [padded.match, flat.match]
    for match in candidates:
        if layout := match(ds, lon, lat, time):
            return layout
    raise DriftError(
        f"Longitude {dict(lon.sizes)}, latitude {dict(lat.sizes)} and time {dict(time.sizes)} do "
        "not form tracks: this may be a gridded field or a fixed station. Name other variables "
        "with lon=, lat= and time=, or select along any extra dimension first."
    )
