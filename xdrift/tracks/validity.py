"""Which rows of a source are valid fixes, and in what order they belong."""

from collections import Counter

import numpy as np

from xdrift.geo.sphere import wrap_longitude
from xdrift.tracks.blocks import Block, run_starts
from xdrift.tracks.selection import Choice

NEEDS_MICROSECONDS = "times_beyond_nanoseconds"

_FILL_NUMBERS = (32767, 32768, 65535, 2147483647, 2147483648)
_LARGEST_JUMP = 20.0  # Degrees between fixes of a track that has been carried past 360.
_POSSIBLE_DATES = np.array(["0000-01-01", "9999-01-01"], "datetime64[D]")
_NANOSECOND_DATES = np.array(["1678-01-01", "2262-01-01"], "datetime64[D]")
_NANOSECOND_SPANS = np.array([-106_000, 106_000], "timedelta64[D]")


def valid_fixes(block: Block) -> Choice:
    """Drop what is missing, impossible or repeated, and order each track by time."""
    time, lon, lat = block["time"], block["lon"], block["lat"]
    if _is_clean(block):
        return Choice(None, {NEEDS_MICROSECONDS: _beyond_nanoseconds(time)})
    rows, counts = np.arange(time.size), Counter[str]()

    def drop(reason: str, bad: np.ndarray) -> None:
        nonlocal rows
        if bad.any():
            counts[f"dropped_{reason}"] += int(bad.sum())
            rows = rows[~bad]

    drop("missing_position", np.isnan(lon) | np.isnan(lat))
    drop("missing_time", np.isnat(time[rows]))
    drop("impossible_time", _impossible_times(time[rows]))
    drop("fill_value", _fill_values(lon[rows], lat[rows]))
    drop("impossible_position", np.abs(lat[rows]) > 90)
    rows = _in_time_order(rows, block.track, time)
    drop("impossible_position", _stray_longitudes(lon[rows], block.track[rows]))
    drop("fill_value", _stray_zeros(lon[rows], lat[rows], block.track[rows]))
    drop("duplicate", ~(run_starts(block.track[rows]) | run_starts(time[rows])))
    counts["repaired_time_order"] = int(np.count_nonzero(rows[1:] < rows[:-1]))
    counts["repaired_longitude_range"] = int(((lon[rows] < -180) | (lon[rows] >= 180)).sum())
    counts[NEEDS_MICROSECONDS] = _beyond_nanoseconds(time[rows])
    untouched = rows.size == time.size and not counts["repaired_time_order"]
    return Choice(None if untouched else rows, counts)


def _is_clean(block: Block) -> bool:
    time, lon, lat = block["time"], block["lon"], block["lat"]
    if not time.size:
        return True
    ticks = time.view(np.int64)
    return bool(
        -180 <= lon.min() <= lon.max() < 180
        and -90 <= lat.min() <= lat.max() <= 90
        and not np.isnat(time).any()
        and ((ticks[1:] > ticks[:-1]) | block.first[1:]).all()
        and not _impossible_times(_extremes(time)).any()
        and lat[lon == 0].all()
    )


def _extremes(time: np.ndarray) -> np.ndarray:
    ticks = time.view(np.int64)
    return np.array([ticks.min(), ticks.max()]).view(time.dtype)


def _impossible_times(time: np.ndarray) -> np.ndarray:
    if time.dtype.kind == "m" or np.datetime_data(time.dtype)[0] == "ns":
        return np.zeros(time.size, bool)
    return (time < _POSSIBLE_DATES[0]) | (time >= _POSSIBLE_DATES[1])


def _beyond_nanoseconds(time: np.ndarray) -> int:
    if not time.size or np.datetime_data(time.dtype)[0] == "ns":
        return 0
    low, high = _NANOSECOND_DATES if time.dtype.kind == "M" else _NANOSECOND_SPANS
    first, last = _extremes(time)
    return int(first < low or last > high)


def _fill_values(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Values that no position has and that writers use for "none", such as -999 or 9.97e36."""
    fill = np.zeros(lon.size, bool)
    for values, bound in ((lon, 360), (lat, 90)):
        suspects = np.flatnonzero(np.abs(values) > bound)
        size = np.minimum(np.abs(values[suspects].astype(np.float64)), 1e20)
        nines = np.isin(np.floor(size) + 1, 10.0 ** np.arange(2, 11))
        nines &= (size % 1 == 0) | (size % 1 > 0.89)
        fill[suspects] |= nines | (size == 1e20) | np.isin(size, _FILL_NUMBERS)
    return fill


def _in_time_order(rows: np.ndarray, track: np.ndarray, time: np.ndarray) -> np.ndarray:
    ticks, track = time.view(np.int64)[rows], track[rows]
    backward = (ticks[1:] < ticks[:-1]) & (track[1:] == track[:-1])
    return rows[np.lexsort((ticks, track))] if backward.any() else rows


def _stray_longitudes(lon: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Longitudes past 360 that are neither a file's own range nor reached by a moving track."""
    size = np.abs(lon)
    beyond = size > 360
    if not beyond.any():
        return beyond
    if np.mean(beyond & (size <= 720)) > 0.25:
        beyond = size > 720
    step = np.abs(wrap_longitude(np.diff(lon, prepend=lon[0])))
    starts = run_starts(track) | (step > _LARGEST_JUMP)
    run = np.cumsum(starts) - 1
    anchors = ~beyond | (~starts & (step > 0) & (size <= 1080))
    return beyond & (np.bincount(run, anchors) == 0)[run]


def _stray_zeros(lon: np.ndarray, lat: np.ndarray, track: np.ndarray) -> np.ndarray:
    """The (0, 0) that a GPS receiver reports without a fix, unless the track is really there."""
    zero = (lon == 0) & (lat == 0)
    real = np.flatnonzero(~zero)
    if real.size in (0, lon.size):
        return np.zeros(lon.size, bool)
    x, y = wrap_longitude(lon[real]), lat[real]
    steps = np.hypot(wrap_longitude(np.diff(x)), np.diff(y))[np.diff(track[real]) == 0]
    reach = max(1.0, 20 * np.median(steps)) if steps.size else np.inf
    zeros = np.flatnonzero(zero)
    after = np.searchsorted(real, zeros)
    neighbours = np.clip([after - 1, after], 0, real.size - 1)
    same_track = track[real[neighbours]] == track[zeros]
    near = same_track & (np.hypot(x[neighbours], y[neighbours]) <= reach)
    zero[zeros] = same_track.any(axis=0) & ~near.any(axis=0)
    return zero
