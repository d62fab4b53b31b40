"""Checks of a finished reading, the same for every format.

No list of special cases covers every file, but a misreading nearly always loses rows or makes
tracks that no drifter could follow. Each check returns what it found, or None.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xdrift.errors import DriftError, warn
from xdrift.geo.sphere import METRES_PER_DEGREE
from xdrift.readers import continuity, names
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options

_NOTABLE_SHARE = 0.03
_NOTABLE_JUMP = 20_000.0  # Metres. A few shorter ones are the ordinary spikes of raw fixes.
_FEWEST_FIXES = 5
_SAMPLE_ROWS = 200_000
# In an array these are padding, or rows that other instruments filled.
_PADDING = ("missing_position", "missing_time", "fill_value")


@dataclass
class Reading:
    """The ``rows`` as they were read, and the standard form that was made of them."""

    rows: Fixes
    ds: xr.Dataset
    options: Options

    def newly(self, count: str) -> int:
        """A count in the attributes, less what an earlier reading had put there."""
        earlier = self.rows.attrs.get(count, 0)
        return int(self.ds.attrs.get(count, 0)) - (int(earlier) if str(earlier).isdecimal() else 0)

    @cached_property
    def tracks(self) -> Fixes:
        """The fixes that were kept: all of them, or the first of lazy ones."""
        time, lon, lat = (self.ds[name].data for name in ("time", "lon", "lat"))
        kept = Fixes(time, lon, lat, self.ds["id"].values, rowsize=self.ds["rowsize"].values)
        return kept.head(_SAMPLE_ROWS) if kept.is_lazy else kept

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each of the `tracks`."""
        starts = np.cumsum(self.ds["rowsize"].values) - self.ds["rowsize"].values
        return starts[starts < self.tracks.time.size]

    def suspects(self) -> str:
        """The id that would mend the tracks, or else what to look at."""
        track = self.rows.head(continuity.ROWS_TO_JUDGE).track_of_rows()
        if name := continuity.better_id(self.rows, track):
            return f"Give id={name!r}, which makes continuous tracks."
        used = {role: self.ds.attrs.get(f"source_{role}") for role in ("id", "time", "lon", "lat")}
        listed = ", ".join(f"{role} from {name!r}" for role, name in used.items())
        return f"Check the columns and their units: it read {listed}."


def check(rows: Fixes, ds: xr.Dataset, options: Options) -> None:
    """Warn of each sign that the source was misread, and refuse what is surely wrong."""
    reading = Reading(rows, ds, options)
    with np.errstate(all="ignore"):
        for group in CHECKS:
            if finding := next(filter(None, (rule(reading) for rule in group)), None):
                warn(finding)


def lost_drifters(reading: Reading) -> str | None:
    """Drifters that are in the source and have no fix left."""
    rows, lost = reading.rows, list(reading.rows.lost)
    if reading.newly("dropped_empty_tracks"):
        seen = rows.head(_SAMPLE_ROWS) if rows.is_lazy else rows
        meant = np.unique(seen.track_of_rows()[rows.is_table | (np.abs(seen.lat) < 1e30)])
        ids = np.arange(rows.tracks) if rows.ids is None else rows.ids
        lost += map(str, ids[meant[meant >= 0]])
    kept = set(map(str, reading.ds["id"].values)) if lost else set()
    if lost := [key for key in dict.fromkeys(lost) if key not in kept]:
        return f"No fix is left of {names.listing(lost, 5)}. Look at those rows in the source."
    return None


def dropped_rows(reading: Reading) -> str | None:
    """More than a few percent of the rows, apart from repeats and padding."""
    passed_over = ("duplicate", "empty_tracks", *(() if reading.rows.is_table else _PADDING))
    reasons = [name[8:] for name in reading.ds.attrs if name.startswith("dropped_")]
    counts = {why: reading.newly(f"dropped_{why}") for why in reasons if why not in passed_over}
    lost = sum(counts.values())
    total = lost + reading.ds.sizes["obs"] + reading.newly("dropped_duplicate")
    if lost <= _NOTABLE_SHARE * total:
        return None
    listed = ", ".join(f"{why.replace('_', ' ')}: {n:,}" for why, n in counts.items() if n)
    return (
        f"{lost:,} of {total:,} rows were dropped ({listed}). If they should be fixes, look at "
        "them in the source: ds.drift.summary() shows what was read."
    )


def repeats_elsewhere(reading: Reading) -> str | None:
    """Rows that were dropped as repeats of an id and a time, but have a position of their own."""
    if not reading.newly("dropped_duplicate"):
        return None
    rows, given = reading.rows, reading.options
    rows = rows.head(_SAMPLE_ROWS) if rows.is_lazy else _with_their_repeats(rows)
    steps = continuity.steps(rows, rows.track_of_rows())
    apart = steps.metres[(steps.seconds == 0) & (steps.metres > 0)]
    share = apart.size / max(steps.metres.size, 1)
    finding = (
        f"{share:.1%} of the rows share their id and time with another, but lie up to "
        f"{apart.max(initial=0) / 1000:,.1f} km from it. The time may lack its hour or its AM and "
        f"PM, or the id may not be the drifter's. {reading.suspects() if apart.size else ''}"
    )
    if share > 0.6 and apart.size > 1 and not (given.id or given.time or given.join):
        raise DriftError(
            f"{finding} Name the right ones with time= and id=. Naming these same ones keeps the "
            "first row of each time."
        )
    many = (apart > 10).sum() > _NOTABLE_SHARE * steps.metres.size
    far = (apart > continuity.NOISE).sum() > 0.001 * steps.metres.size
    if (many or far or share > 0.6) and not given.join:
        return f"{finding} Only the first row of each time is kept."
    return None


def impossible_speeds(reading: Reading) -> str | None:
    """Steps faster than any current: many of them, or one that is long."""
    tracks, starts = reading.tracks, reading.starts
    end = np.setdiff1d(_perhaps_too_fast(tracks), starts, assume_unique=True)
    seconds = (tracks.time[end] - tracks.time[end - 1]) / np.timedelta64(1, "s")
    steps = continuity.Steps(end - 1, end, continuity.metres(tracks, end - 1, end), seconds)
    count, total = int(steps.too_fast.sum()), tracks.time.size - starts.size
    lengths = np.where(steps.too_fast, steps.metres, 0)
    if count <= _NOTABLE_SHARE * total and lengths.max(initial=0) < _NOTABLE_JUMP:
        return None
    worst = int(np.argmax(lengths))
    key = reading.ds["id"].values[np.searchsorted(starts, end[worst], "right") - 1]
    return (
        f"{count:,} of {total:,} steps are faster than {continuity.FASTEST:g} m/s: {str(key)!r} "
        f"moves {lengths[worst] / 1000:,.0f} km in {seconds[worst] / 3600:.3g} hours. "
        f"{reading.suspects()} If those are bad fixes or a passage on a ship, ds.drift.clean() "
        "removes them."
    )


def scrambled_by_time(reading: Reading) -> str | None:
    """Tracks that are smooth as the rows stand, and not once they are in order of time."""
    if not reading.newly("repaired_time_order"):
        return None
    rows = reading.rows.head(continuity.ROWS_TO_JUDGE)
    track = rows.track_of_rows()
    if not continuity.is_shorter_as_listed(rows, continuity.steps(rows, track), track, 1.5):
        return None
    return (
        "The tracks are much longer in order of time than in the order of the rows. The times may "
        f"be misread, or several drifters may share an id. {reading.suspects()}"
    )


def zigzags(reading: Reading) -> str | None:
    """Tracks that go to and fro between two or more places."""
    rows = reading.tracks.head(2000)
    track = rows.track_of_rows()
    if not continuity.zigzags(rows, continuity.steps(rows, track), track):
        return None
    return f"The tracks go to and fro, as if several drifters shared an id. {reading.suspects()}"


def constant_coordinate(reading: Reading) -> str | None:
    """A longitude or a latitude that changes along no track."""
    long = np.diff(reading.starts, append=reading.tracks.time.size) >= _FEWEST_FIXES
    for role, values in _coordinates(reading):
        if long.any() and np.equal(*_extremes(values, reading.starts)).all():
            return f"The {role} never changes along a track. {reading.suspects()}"
    return None


def whole_degrees(reading: Reading) -> str | None:
    """A track that moves only by whole degrees."""
    starts = reading.starts
    sizes = np.diff(starts, append=reading.tracks.time.size)
    for role, values in _coordinates(reading):
        low, high = _extremes(values, starts)
        suspect = (sizes >= _FEWEST_FIXES) & (low < high) & (low % 1 == 0) & (high % 1 == 0)
        if suspect.any() and (np.add.reduceat(values % 1, starts)[suspect] == 0).any():
            return (
                f"The {role} is in whole degrees, so its decimals or its minutes may be in "
                f"another column. {reading.suspects()}"
            )
    return None


# Of each group only the first finding is reported, since the others would follow from it.
CHECKS: tuple[tuple[Callable[[Reading], str | None], ...], ...] = (
    (repeats_elsewhere,),
    (lost_drifters,),
    (dropped_rows,),
    (constant_coordinate, whole_degrees, impossible_speeds, scrambled_by_time, zigzags),
)


def _with_their_repeats(rows: Fixes) -> Fixes:
    """A sample from all over the rows, in which those of one id and time stay together."""
    if rows.time.size <= _SAMPLE_ROWS:
        return rows
    track = rows.track_of_rows()
    mixed = (rows.time.view(np.uint64) + track.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    chosen = mixed < np.uint64(2**64 * _SAMPLE_ROWS // rows.time.size)
    return Fixes(rows.time[chosen], rows.lon[chosen], rows.lat[chosen], track=track[chosen])


def _perhaps_too_fast(tracks: Fixes) -> np.ndarray:
    """The ends of the steps that need measuring, which is far slower than this bound."""
    found = []
    for start in range(0, tracks.time.size, _SAMPLE_ROWS):
        block = slice(start, start + _SAMPLE_ROWS + 1)
        degrees = np.abs(np.diff(tracks.lon[block])) + np.abs(np.diff(tracks.lat[block]))
        seconds = np.diff(tracks.time[block]) / np.timedelta64(1, "s")
        reach = continuity.NOISE + continuity.FASTEST * seconds
        found.append(start + 1 + np.flatnonzero(degrees * METRES_PER_DEGREE > reach))
    return np.concatenate(found)


def _coordinates(reading: Reading) -> tuple[tuple[str, np.ndarray], ...]:
    return ("longitude", reading.tracks.lon), ("latitude", reading.tracks.lat)


def _extremes(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
