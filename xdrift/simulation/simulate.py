"""`simulate`: a lazy ensemble of tracks, as a CF trajectory Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xdrift.analysis.residual_correlation import warn_of_markov_shortfall
from xdrift.compute.devices import Device
from xdrift.density.fitted import Fitted
from xdrift.errors import DriftError, whole_number
from xdrift.files import PathLike, StorageOptions, locate
from xdrift.simulation.options import Options
from xdrift.simulation.releases import Releases, release_steps
from xdrift.simulation.restart import Restart
from xdrift.simulation.result import lazy_tracks
from xdrift.simulation.sources import spread
from xdrift.simulation.water import Rejection, Water
from xdrift.simulation.writing import write_resumably
from xdrift.timespan import TimeSpan, whole_steps
from xdrift.types import Dates, Land, RegionLike


def simulate(
    model: Fitted,
    lon: ArrayLike | None = None,
    lat: ArrayLike | None = None,
    *,
    duration: TimeSpan,
    n: int = 1,
    region: RegionLike | xr.DataArray | None = None,
    start: Dates | None = None,
    release_every: TimeSpan | None = None,
    resume: xr.Dataset | PathLike | None = None,
    save_every: TimeSpan | None = None,
    seed: int | None = None,
    given: Mapping[str, ArrayLike] | None = None,
    past: Sequence[tuple[ArrayLike, ArrayLike]] | None = None,
    beaching: TimeSpan | None = None,
    refloating: TimeSpan | None = None,
    coastal_zone: float | None = None,
    land: Land = True,
    rejection: Rejection | None = None,
    device: Device = "auto",
    path: PathLike | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Release particles, and step each one through the model's density, keeping off the land.

    A model that was fitted with ``backward=True`` takes them back in time.

    Parameters
    ----------
    lon, lat : float, array_like or xarray.DataArray, optional
        The starts in degrees, paired point by point; DataArrays broadcast by dimension name. One
        on land moves to the nearest water within 50 km. The default is a 2° grid over the ocean,
        or for a regional model a grid over its data.
    duration : time span
        Days, a string such as ``"10y"``, or a timedelta. Rounded up to whole steps of ``tau``,
        and counted from the first release.
    n : int, default 1
        Particles at each start or, with ``region``, in all. Each repeated release has as many.
    region : box, polygon, line or xarray.DataArray, optional
        In place of ``lon`` and ``lat``, spread the particles over the water of a box ``(west, east,
        south, north)`` or a polygon, along a shapely line, or by a map of sources on (lat, lon).
    start : date or array of dates, optional
        The date of release, for all the starts or for each. A particle is NaN until the first step
        at or after its date. A seasonal model follows the calendar. Without a date, times are the
        time since release, and a seasonal model gives its annual average.
    release_every : time span, optional
        Repeat the release at this interval until the end.
    resume : xarray.Dataset or path, optional
        An earlier simulation to carry on for ``duration`` more, as if it had never stopped. Its
        settings hold for the arguments that are left out.
    save_every : time span, optional
        Thins the output, which always holds the start and the end. Rounded up to whole steps. The
        default is every step. The tracks themselves do not depend on it.
    seed : int, default 0
        Gives the same tracks on any scheduler, with any number of workers, on one kind of device.
    given : dict, optional
        Covariate values by name, one for all or one for each start, held throughout the run.
    past : sequence of (dlon, dlat), optional
        For a model with memory, the displacements before release in degrees, latest first.
    beaching, refloating : time span, optional
        The mean time that a particle stays afloat in the coastal zone, and then on the beach. They
        are your assumption, and are not learned. By default nothing beaches, or refloats.
    coastal_zone : float, default 10
        How near to a coast particles can beach, in km.
    land : bool, "50m", "110m", regionmask.Regions or shapely polygons, default True
        True is Natural Earth at 1:50m, less any bay or lake that the model was fitted in. False
        is no land at all.
    rejection : {"path", "endpoint"}, default "path"
        Redraw a step that touches land anywhere, or, as the paper does, only one that ends there.
    device : {"auto", "cpu", "gpu"}
        Where chunks are computed. With "auto", a worker uses its GPU if the run is large.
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
        Lazy ``lon`` and ``lat`` on (traj, time), and ``beached`` if particles can beach. On traj,
        ``release`` numbers each particle's start, ``release_delay`` is the days until it left,
        ``start_moved`` is how far that was moved in km, ``stuck_steps`` counts the steps on which
        no draw stayed in the water, and ``steps_outside_data`` those that ended where the model
        had no data. With a map of sources, ``weight`` is the amount that each stands for. Call
        ``.compute()`` once, or each use runs the simulation again.

    Examples
    --------
    >>> import xdrift
    >>> model = xdrift.tutorial.random_walks_truth(tau=1)
    >>> tracks = model.simulate(region=(-30, -25, 40, 45), n=50, release_every=10, duration=30)
    >>> dict(tracks.sizes)
    {'traj': 150, 'time': 31}
    >>> model.simulate(resume=tracks, duration=10).sizes["traj"]
    200
    """
    n, steps = whole_number(n, "n"), whole_steps(duration, model.tau)
    options = Options(
        seed, rejection, save_every, release_every, beaching, refloating, coastal_zone
    )
    if resume is None:
        water = Water.of(model, land, options.rejection_rule)
        date, delays = release_steps(model, start)
        plan = options.plan(model, water, steps, device, date)
        if plan.release_every:
            _refuse("release_every", "since a past belongs to one date", past=past)
        if region is None:
            releases = Releases.of(model, water, lon, lat, delays, n, given, past)
        else:
            _refuse("region", "which places the starts", lon=lon, lat=lat)
            places, n = spread(region, n, water, plan.seed), 1
            releases = Releases.of(model, water, places.lon, places.lat, delays, n, given, past)
            releases = releases.weighing(places.weight, places.units)
        releases.warn_if_later_than(steps)
        plan, attrs = plan.releasing(len(releases), n), {}
    else:
        starts = {"lon": lon, "lat": lat, "region": region, "start": start, "past": past}
        _refuse("resume", "whose particles have started", n=None if n == 1 else n, **starts)
        restart = Restart.of(model, resume, storage_options)
        options = options.or_else(restart.options)
        water = restart.water(land, options.rejection_rule)
        plan = options.plan(model, water, steps, device, restart.start)
        releases, attrs = restart.releases(plan, given), restart.attrs
        plan = replace(
            plan, particles=len(releases), starts=len(releases), first_step=restart.steps
        )
    warn_of_markov_shortfall(model, plan.first_step + steps)
    tracks = lazy_tracks(model, water, plan, releases).assign_attrs(attrs)
    for name, value in (given or {}).items():
        tracks.attrs[f"given_{name}"] = str(value) if np.ndim(value) == 0 else "one for each start"
    if path is None:
        return tracks
    target = locate(path, storage_options)
    return write_resumably(tracks, model, water, plan, releases, target, overwrite=overwrite)


def _refuse(argument: str, reason: str, **others: object) -> None:
    for name, value in others.items():
        if value is not None:
            raise DriftError(f"{name}= does not go with {argument}=, {reason}. Leave one out.")
