import numpy as np
import xarray as xr

from xdrift.tracks import assemble

EPOCH = np.datetime64("2020-01-01", "ns")


def at_hours(hours):
    return EPOCH + np.round(np.asarray(hours, float) * 3.6e9).astype("m8[us]")


def hours_of(time):
    return (np.asarray(time) - EPOCH) / np.timedelta64(1, "h")


def build(*tracks, ids=None, **extras):
    """The standard form of tracks given as (hours, lon, lat)."""
    tracks = [np.broadcast_arrays(*map(np.atleast_1d, track)) for track in tracks]
    hours, lon, lat = map(np.concatenate, zip(*tracks, strict=True))
    return assemble(
        ids=np.arange(len(tracks)) + 100 if ids is None else ids,
        rowsize=[track[0].size for track in tracks],
        time=at_hours(hours),
        lon=lon,
        lat=lat,
        **extras,
    )


def eastward(hours, lon=-40.0, lat=0.0, degrees_an_hour=0.01):
    hours = np.asarray(hours, float)
    return hours, lon + degrees_an_hour * hours, np.full(hours.size, lat)


def walkers(count=12, fixes=60, *, step=0.05, hours=6, lon=-40, lat=30, seed=0):
    rng = np.random.default_rng(seed)
    paths = np.cumsum(rng.normal(0, step, (count, 2, fixes)), axis=-1)
    paths += rng.uniform(-1, 1, (count, 2, 1))
    return [(np.arange(fixes) * hours, lon + x, lat + y) for x, y in paths]


def lazy(ds, size=37):
    """The same tracks on Dask, in chunks that ignore where tracks end."""
    chunked = {name: v.chunk(obs=size) for name, v in ds.variables.items() if "obs" in v.dims}
    return ds.assign(chunked).set_coords(ds.coords)


def per_fix(values, **attrs):
    return xr.Variable("row", np.asarray(values), attrs)
