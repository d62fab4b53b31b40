"""The end of an earlier simulation, as the start of the next."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from xdrift import limits
from xdrift.dates import to_dates
from xdrift.density.fitted import Fitted
from xdrift.errors import DriftError, warn
from xdrift.files import PathLike, StorageOptions, locate
from xdrift.files.zarr_stores import zarr_store
from xdrift.geo.land import SCALES
from xdrift.simulation.options import Options
from xdrift.simulation.plan import Plan, step_span
from xdrift.simulation.releases import Releases
from xdrift.simulation.result import COUNTS, LABELS, final_values
from xdrift.simulation.water import Water
from xdrift.timespan import describe
from xdrift.types import Array

_KEPT_ATTRS = ("particles_per_start", "particles_per_release", "starts_moved", "given_")


@dataclass(frozen=True, eq=False)
class Restart:
    """The last time of a simulation, which may still be lazy."""

    end: xr.Dataset
    model: Fitted

    @classmethod
    def of(cls, model: Fitted, source: xr.Dataset | PathLike, options: StorageOptions) -> Self:
        """Read ``resume=``, and refuse what ``model`` cannot carry on."""
        tracks = source if isinstance(source, xr.Dataset) else _opened(source, options)
        needed = {
            "lon",
            "lat",
            "id",
            "time",
            "release_lon",
            "release_lat",
            "release_delay",
            *COUNTS,
        }
        is_whole = needed <= set(tracks.variables) and {"steps", "land"} <= set(tracks.attrs)
        if not (is_whole and "traj" in tracks["lon"].dims and tracks["lon"].size):
            raise DriftError(
                "resume= takes what simulate gave, with all its variables and attributes. Open a "
                "stored one with xarray, not with open_drifters. If it is from xdrift 0.1, give "
                "its last positions as lon and lat instead."
            )
        theirs = tracks.attrs["tau_days"], bool(tracks.attrs.get("model_backward"))
        inputs = {name for name in tracks.variables if str(name).startswith("resume_")}
        if theirs != (model.tau, model.backward) or inputs != final_values(model).keys() - COUNTS:
            raise DriftError(
                f"The tracks in resume= have steps of {describe(theirs[0])}, from a model whose "
                "tau, direction, memory or covariates differ from this one's. Use that model, or "
                "give their last positions as lon and lat."
            )
        restart = cls(tracks.isel(time=-1) if "time" in tracks.dims else tracks, model)
        if restart._steps_to(restart.end["time"].values) != restart.steps:
            raise DriftError(
                "The tracks in resume= stop before the end of their run, and only the state at the "
                "end is kept. Give them with their last time."
            )
        return restart

    @property
    def steps(self) -> int:
        """The steps taken since the first release."""
        return int(self.end.attrs.get("steps_before", 0)) + int(self.end.attrs["steps"])

    @property
    def start(self) -> np.datetime64 | None:
        """The date of the first release."""
        date = self.end.attrs.get("start")
        return None if date is None else np.datetime64(date, "us")

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that the next run has from this one."""
        kept = {k: v for k, v in self.end.attrs.items() if k.startswith(_KEPT_ATTRS)}
        return kept | {"steps_before": self.steps}

    @property
    def options(self) -> Options:
        """The earlier run's arguments."""
        attrs = self.end.attrs
        spans = ("save_every", "release_every", "beaching", "refloating")
        days = {name: attrs.get(f"{name}_days") for name in spans}
        zone = attrs.get("coastal_zone_km")
        return Options(int(attrs["seed"]), attrs.get("rejection"), coastal_zone=zone, **days)

    def water(self, land: Any, rejection: str) -> Water:
        """The earlier run's land, unless the user gives another."""
        if land is not True:
            return Water.of(self.model, land, rejection)
        for choice in (False, *SCALES, True):
            water = Water.of(self.model, choice, rejection)
            if water.settings["land"] == self.end.attrs["land"]:
                return water
        raise DriftError("The tracks in resume= had land of their own. Give the same land= again.")

    def releases(self, plan: Plan, given: Mapping[str, Any] | None) -> Releases:
        """The particles as they are, and any that are released in the ``plan``'s steps."""
        if plan.release_every != self.end.attrs.get("release_every_days"):
            raise DriftError("A resumed run keeps its release_every. Leave that argument out.")
        end, inputs = self.end.reset_coords().compute(), self.model.density.inputs
        count = end.sizes["traj"]
        columns = {name: end[name].values for name in LABELS if name in end}
        columns |= {"id": end["id"].values.astype(np.int64)}
        columns |= {name: end[name].values.astype(np.int32) for name in COUNTS}
        columns["release_step"] = np.rint(end["release_delay"].values / plan.tau).astype(np.int64)
        is_out = columns["release_step"] <= self.steps
        for name in ("lon", "lat"):
            columns[name] = np.where(is_out, end[name].values, columns[f"release_{name}"])
        if not np.isfinite(columns["lon"] + columns["lat"]).all():
            raise DriftError(
                "Some last positions in resume= are NaN. Choose particles with "
                "tracks.isel(traj=...), not with where."
            )
        columns["beached"] = (
            end["beached"].values != 0 if "beached" in end else np.zeros(count, bool)
        )
        rows = [end[name].values for name in final_values(self.model) if name not in COUNTS]
        columns["past"] = np.reshape(rows[: 2 * inputs.memory], (inputs.memory, 2, count))
        columns["covariates"] = np.reshape(rows[2 * inputs.memory :], (-1, count))
        for name, values in inputs.covariates_of(given).items():
            if values.ndim:
                raise DriftError(f"With resume=, given= takes one value of {name} for all.")
            columns["covariates"][inputs.covariate_names.index(name)] = values
        releases = Releases(
            columns, end["weight"].attrs.get("units", "1") if "weight" in end else "1"
        )
        return self._with_repeats(releases, plan) if plan.release_every else releases

    def _with_repeats(self, releases: Releases, plan: Plan) -> Releases:
        each = int(self.end.attrs["particles_per_release"])
        made, wanted = (plan.repeats_within(self.steps + more) for more in (0, plan.steps))
        if not np.array_equal(releases.columns["id"], np.arange(made * each)):
            warn("resume= holds only some of the particles, so no more are released.")
            return releases
        limits.PARTICLES.check(wanted * each, "Give a shorter duration.")
        ids = np.arange(made * each, wanted * each)
        new = releases.take(ids % each).columns
        new |= {name: np.zeros_like(new[name]) for name in ("beached", *COUNTS)}
        new |= {"id": ids, "lon": new["release_lon"], "lat": new["release_lat"]}
        new["past"][:] = np.nan
        new["release_step"] += plan.delay_of(ids // each)
        joined = {k: np.append(old, new[k], axis=-1) for k, old in releases.columns.items()}
        return replace(releases, columns=joined)

    def _steps_to(self, times: Array) -> Array:
        if self.start is not None:
            times = to_dates(times).astype("M8[us]") - self.start
        if times.dtype.kind != "m":
            raise DriftError("The times in resume= are plain numbers. Use decode_timedelta=True.")
        return np.rint(times / step_span(self.model.tau, self.model.backward)).astype(np.int64)


def _opened(path: PathLike, options: StorageOptions) -> xr.Dataset:
    source = locate(path, options)
    times = xr.coders.CFDatetimeCoder(time_unit="us")
    try:
        if source.suffix.lower() == ".nc":
            with xr.open_dataset(source, decode_times=times) as tracks:
                return tracks.isel(time=[-1]).load()
        return xr.open_zarr(zarr_store(source, read_only=True), decode_times=times)
    except (OSError, ValueError, KeyError) as error:
        raise DriftError(
            f"resume= cannot open {source} as a simulation ({error}). Give a finished .zarr or "
            ".nc. To finish a killed run, repeat its own call."
        ) from None
