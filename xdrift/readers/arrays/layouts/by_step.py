"""Arrays that are ragged by time step, as GNOME writes them: all particles, step after step."""

import xarray as xr

from xdrift.readers.arrays.layouts import counts
from xdrift.readers.arrays.layouts.layout import Layout


def match(ds: xr.Dataset, lon: xr.Variable, lat: xr.Variable, time: xr.Variable) -> Layout | None:
    """Look for a count of particles on the dimension of the time."""
    if time.ndim != 1 or time.dims == lon.dims:
        return None
    for name, particles in counts.candidates(ds, lon.dims[0]).items():
        if ds.variables[name].dims == time.dims and particles.sum() == lon.size:
            repeats = {time.dims[0]: particles}
            return Layout(
                "ragged by time step", dict(lon.sizes), repeats=repeats, structure=(name,)
            )
    return None
