"""`simulate`: a lazy ensemble of tracks, as a CF trajectory Dataset."""

import uuid
from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from xdrift.cf import DATE_ATTRS, conforming
from xdrift.compute.devices import Device
from xdrift.compute.tasks import shared
from xdrift.density.fitted import Fitted
from xdrift.errors import whole_number
from xdrift.files import PathLike, StorageOptions, locate
from xdrift.geo.grid import LAT_ATTRS, LON_ATTRS
from xdrift.simulation.plan import Plan
from xdrift.simulation.releases import Releases
from xdrift.simulation.stepping import release, run_leg
from xdrift.simulation.water import MOST_DRAWS, Rejection, Water
from xdrift.simulation.writing import write_resumably
from xdrift.timespan import TimeSpan

_COUNTS = {
    "stuck_steps": f"steps on which all {MOST_DRAWS} draws met land, so the particle stayed put",
    "steps_outside_data": "steps that ended far from any training data",
}


def simulate(
    model: Fitted,
    lon: Any = None,
    lat: Any = None,
    *,
    duration: TimeSpan,
    n: int = 1,
    save_every: TimeSpan | None = None,
    seed: int = 0,
    start: Any = None,
    given: Mapping[str, Any] | None = None,
    past: Any = None,
    land: Any = True,
    rejection: Rejection = "path",
    device: Device = "auto",
    path: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Release particles, and step each one through the model's density, keeping off the land.

    Parameters
    ----------
    lon, lat : float, array_like or xarray.DataArray, optional
        The starts in degrees, paired point by point; DataArrays broadcast by dimension name. One
        on land moves to the nearest water within 50 km. The default is a 2° grid over the ocean,
        or for a regional model a grid over its data.
    duration : time span
        Days, a string such as ``"10y"``, or a timedelta. Rounded up to whole steps of ``tau``.
    n : int, default 1
        Particles at each start.
    save_every : time span, optional
        Thins the output, which always holds the start and the end. Rounded up to whole steps. The
        default is every step. The tracks themselves do not depend on it.
    seed : int, default 0
        Gives the same tracks on any scheduler, with any number of workers, on one kind of device.
    start : date, optional
        The date of release. Times are then dates, and a seasonal model follows the calendar.
        Without it they are the time since release, and a seasonal model gives its annual average.
    given : dict, optional
        Covariate values by name, one for all or one for each start, held throughout the run.
    past : sequence of (dlon, dlat), optional
        For a model with memory, the displacements before release in degrees, latest first.
    land : bool, "50m", "110m", regionmask.Regions or shapely polygons, default True
        True is Natural Earth at 1:50m, less any bay or lake that the model was fitted in. False
        is no land at all.
    rejection : {"path", "endpoint"}
        Redraw a step that touches land anywhere, or, as the paper does, only one that ends there.
    device : {"auto", "cpu", "gpu"}
        Where chunks are computed. With "auto", each worker uses a GPU if it has one.
    path : str or path, optional
        Run now, into a Zarr store that appears there only when it is whole. If the run is
        killed, the same call carries on from where it stopped.
    overwrite : bool, default False
        Replace a store at ``path``, or an unfinished run with other settings.
    storage_options : dict, optional
        If ``path`` is a URL, the settings of its fsspec file system, such as keys.

    Returns
    -------
    xarray.Dataset
        Lazy ``lon`` and ``lat`` on (traj, time). On traj, ``release`` numbers each particle's
        start, ``start_moved`` is how far that was moved in km, ``stuck_steps`` counts the steps
        on which no draw stayed in the water, and ``steps_outside_data`` those that ended where
        the model had no data. Call ``.compute()`` once, or each use runs the simulation again.

    Examples
    --------
    >>> tracks = model.simulate(-74.5, 34.5, duration="1y", n=1000).compute()  # doctest: +SKIP
    >>> tracks.drift.concentration(resolution=2)  # doctest: +SKIP
    """
    n = whole_number(n, "n")
    water = Water.of(model, land, rejection)
    releases = Releases.of(model, water, lon, lat, n, given, past)
    plan = Plan.of(model, len(releases), n, duration, save_every, seed, device, start)
    tracks = _labelled(_lazy_arrays(model, water, plan, releases), plan, releases)
    tracks.attrs |= model.settings | water.settings
    for name, value in (given or {}).items():
        tracks.attrs[f"given_{name}"] = str(value) if np.ndim(value) == 0 else "one for each start"
    if path is None:
        return tracks
    target = locate(path, storage_options)
    return write_resumably(tracks, model, water, plan, releases, target, overwrite=overwrite)


def _lazy_arrays(model: Fitted, water: Water, plan: Plan, releases: Releases) -> dict[str, Any]:
    """Positions and counts, from a chain of legs for each chunk of particles."""
    token, chunks, legs = uuid.uuid4().hex, plan.chunks, plan.legs
    inputs = [shared(model), shared(water)]
    keys = [each.key for each in inputs]
    run, before = f"simulate-{token}", f"particles-{token}"
    graph: dict[tuple, Any] = {}
    for i, chunk in enumerate(chunks):
        starts = releases.take(plan.starts_of(chunk))
        graph[before, i, 0] = partial(release, plan, chunk, starts), keys[0]
        for j, leg in enumerate(legs):
            graph[run, i, j] = partial(run_leg, plan, chunk, leg), *keys, (before, i, j)
            graph[before, i, j + 1] = attrgetter("particles"), (run, i, j)
    layers = HighLevelGraph.from_collections(run, graph, inputs)

    def picked(field: str, dtype: type, *axes: list[slice]) -> Any:
        name, sizes = f"{field}-{token}", [tuple(s.stop - s.start for s in axis) for axis in axes]
        layer = {
            (name, *at): (attrgetter(field), (run, *at) if at[1:] else (before, *at, len(legs)))
            for at in np.ndindex(*map(len, axes))
        }
        whole = HighLevelGraph({**layers.layers, name: layer}, {**layers.dependencies, name: {run}})
        return da.Array(whole, name, tuple(sizes), meta=np.empty((0,) * len(axes), dtype))

    positions = {field: picked(field, np.float64, chunks, legs) for field in ("lon", "lat")}
    return positions | {field: picked(field, np.int32, chunks) for field in _COUNTS}


def _labelled(arrays: Mapping[str, Any], plan: Plan, releases: Releases) -> xr.Dataset:
    ids = da.arange(plan.particles, chunks=arrays["lon"].chunks[:1], dtype=np.int64)
    variables = {
        "lon": (("traj", "time"), arrays["lon"], LON_ATTRS),
        "lat": (("traj", "time"), arrays["lat"], LAT_ATTRS),
        "release": (
            "traj",
            ids // plan.per_start,
            {"long_name": "number of the start", "units": "1"},
        ),
        "start_moved": (
            "traj",
            _for_each_particle(releases.moved_km, plan),
            {"long_name": "distance that the start was moved to reach water", "units": "km"},
        ),
        **{
            name: ("traj", arrays[name], {"long_name": long_name, "units": "1"})
            for name, long_name in _COUNTS.items()
        },
    }
    time_attrs = {"long_name": "time since release"} if plan.start is None else DATE_ATTRS
    coords = {
        "id": ("traj", ids, {"long_name": "particle number", "cf_role": "trajectory_id"}),
        "time": ("time", plan.times, time_attrs),
    }
    attrs = {
        "featureType": "trajectory",
        "source": "xdrift",
        "duration_days": plan.steps * plan.tau,
        "steps": plan.steps,
        "save_every_days": plan.stride * plan.tau,
        "particles_per_start": plan.per_start,
        "starts_moved": int(np.count_nonzero(releases.moved_km)),
        "seed": plan.seed if plan.seed < 2**63 else str(plan.seed),
        "device": plan.device,
    }
    return conforming(xr.Dataset(variables, coords, attrs), "Simulated drifters")


def _for_each_particle(by_start: Any, plan: Plan) -> Any:
    name, chunks = f"by-start-{uuid.uuid4().hex}", plan.chunks
    graph = {
        (name, i): (partial(plan.repeated, chunk, by_start[plan.starts_of(chunk)]),)
        for i, chunk in enumerate(chunks)
    }
    return da.Array(graph, name, (tuple(c.stop - c.start for c in chunks),), meta=by_start[:0])
