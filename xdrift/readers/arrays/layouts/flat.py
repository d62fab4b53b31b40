"""One row for each fix: a single track, an ERDDAP table, or an Argo or Copernicus file."""

import xarray as xr

from xdrift.readers.arrays.layouts.layout import Layout


def match(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout | None:
    """Accept one dimension, or several of one length that no variable spans as a grid."""
    if not (lon.ndim == 1 and lon.shape == lat.shape == time.shape):
        return None
    dims = {*lon.dims, *lat.dims, *time.dims}
    if any(len(dims.intersection(variable.dims)) > 1 for variable in ds.variables.values()):
        return None
    if len(dims) > 1:
        dims |= {dim for dim, size in ds.sizes.items() if dim == "POSITION" and size == lon.size}
    return Layout("one row for each fix", dict(time.sizes), aliases=tuple(dims))
