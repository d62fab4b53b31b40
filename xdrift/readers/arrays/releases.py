"""Model output whose time counts from each particle's release, with the release dates beside it."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdrift.dates import to_dates
from xdrift.errors import DriftError, warn
from xdrift.readers import clock, drogues, names
from xdrift.readers.arrays.roles import attribute
from xdrift.readers.arrays.times import decode_if_dated
from xdrift.readers.fixes import Fixes

_EVENT, _MOMENT = (
    "(release|launch|deploy(ment)?|seed(ing)?|birth|start)",
    "(date|time|datetime|day)s?",
)
_RELEASE = re.compile(f"{_EVENT}{_MOMENT}|{_MOMENT}(of)?{_EVENT}")
_FROM_RELEASE = re.compile(r"\bage\b|(since|from|after) (\w+ )?(release|launch|deploy|seed|birth)")
_JULIAN_DAYS = (1_700_000, 2_900_000)  # From 58 BC to AD 3227.


def add_release_dates(fixes: Fixes, ds: xr.Dataset, time: Hashable, track_dim: Hashable) -> None:
    """Make dates of elapsed times, if the Dataset says when each particle was released."""
    if fixes.time.dtype.kind != "m" or fixes.calendar:
        return
    found = [
        name
        for name, variable in ds.variables.items()
        if variable.dims in ((track_dim,), ()) and _is_release(name, variable) and name != time
    ]
    if not found:
        return
    name = found[0]
    read = _dates(ds.variables[name].to_base_variable(), name) if len(found) == 1 else None
    if read is None or not (_says_from_release(ds, time) or _all_begin_at_zero(fixes)):
        warn(
            f"The times are left as elapsed ones: {names.listing(found)} may hold the dates of "
            f"release, but could not be added to {time!r} with certainty. If you need dates, add "
            "them in xarray and open the result."
        )
        return
    dates, fixes.calendar = read
    dates = np.broadcast_to(dates, fixes.tracks).astype(f"{dates.dtype.kind}8[us]")
    fixes.time = fixes.time.astype("m8[us]") + drogues.on_rows(dates, fixes)
    fixes.notes.append(f"{time} counts from each particle's {name}")


def _is_release(name: Hashable, variable: xr.Variable) -> bool:
    labels = (name, attribute(variable, "long_name") or "")
    return any(_RELEASE.fullmatch(re.sub("[^a-z]", "", str(text).lower())) for text in labels)


def _says_from_release(ds: xr.Dataset, time: Hashable) -> bool:
    words = [time, *(attribute(ds.variables[time], key) for key in ("long_name", "units"))]
    return bool(_FROM_RELEASE.search(" ".join(map(str, words)).lower().replace("_", " ")))


def _all_begin_at_zero(fixes: Fixes) -> bool:
    """On a clock that all share, a particle that is released later begins later."""
    if fixes.track is not None or fixes.rowsize is None:
        at_zero = np.asarray((fixes.time == np.timedelta64(0, "s")) & np.isfinite(fixes.lon))
        return set(fixes.track_of_rows()[at_zero]) >= set(fixes.track_of_rows()) - {-1}
    first = (np.cumsum(fixes.rowsize) - fixes.rowsize)[fixes.rowsize > 0]
    return bool(
        ((fixes.time[first] == np.timedelta64(0, "s")) & np.isfinite(fixes.lon[first])).all()
    )


def _dates(variable: xr.Variable, name: Hashable) -> tuple[np.ndarray, str | None] | None:
    """Dates or spans, with their model calendar if they have one; None if they cannot be read."""
    values = decode_if_dated(variable, name).values.ravel()
    if values.dtype.kind in "mM":
        return values, None
    if values.dtype.kind not in "iuf":
        return _from_objects(values)
    units = attribute(variable, "units")
    found = clock.from_units(units, attribute(variable, "calendar"))
    known = values[np.isfinite(values)]
    is_julian = ((known > _JULIAN_DAYS[0]) & (known < _JULIAN_DAYS[1])).all()
    if is_julian and (not found or found == clock.Clock(clock.DAY)):
        found = clock.from_argument("jd")
    return (found.times(values), found.calendar) if found else None


def _from_objects(values: np.ndarray) -> tuple[np.ndarray, str | None] | None:
    if any(hasattr(value, "calendar") for value in values):
        return clock.from_model_dates(values)
    try:
        return to_dates(values.astype(str)), None
    except DriftError:
        return None
