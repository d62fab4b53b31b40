"""The hour that clocks show twice in autumn: which of the two each fix belongs to."""

import numpy as np

from xdrift.geo.sphere import unit_vectors
from xdrift.readers.fixes import Fixes

_NEIGHBOURS = 3  # Fixes on each side of the hour that are looked at.


def resolve(summer: np.ndarray, winter: np.ndarray, fixes: Fixes | None) -> np.ndarray:
    """Choose between each row's two times in UTC, or give NaT where nothing decides.

    The order of the rows, the rhythm of the fixes and their positions are the evidence. Without
    ``fixes`` there are no positions, and all rows count as one track.
    """
    times = summer.copy()
    if not (twice := summer < winter).any():
        return times
    track = fixes.track_of_rows() if fixes else np.zeros(times.size, np.int8)
    if not fixes:  # Rows that are far apart in the source are then of different drifters.
        track = np.cumsum(np.abs(np.diff(summer, prepend=summer[:1])) > np.timedelta64(3, "D"))
    order = np.flatnonzero(~np.isnat(summer))
    order = order[np.lexsort((summer[order], track[order]))] if fixes else order
    places = np.flatnonzero(twice[order])
    ends = (np.diff(places) > 1) | (np.diff(track[order[places]]) != 0)
    for run in np.split(places, np.flatnonzero(ends) + 1):
        rows = np.sort(order[run])
        around = order[max(run[0] - _NEIGHBOURS, 0) : run[-1] + _NEIGHBOURS + 1]
        around = np.sort(around[~twice[around] & (track[around] == track[rows[0]])])
        late = _is_late(rows, around, summer, winter, fixes)
        times[rows] = "NaT" if late is None else np.where(late, winter[rows], summer[rows])
    return times


def _is_late(
    rows: np.ndarray,
    around: np.ndarray,
    summer: np.ndarray,
    winter: np.ndarray,
    fixes: Fixes | None,
) -> np.ndarray | None:
    late = _by_order(rows, around, summer)
    if late is None:
        late = _by_rhythm(summer[rows], winter[rows], np.sort(summer[around]))
    if not fixes or around.size < 2:
        return late
    both = np.append(rows, around)
    points = np.array(unit_vectors(fixes.lon[both], fixes.lat[both]), float).T
    origin, hour = summer[rows[0]], np.timedelta64(1, "h")
    early, later = (summer[both] - origin) / hour, (winter[both] - origin) / hour

    def length(choice: np.ndarray) -> float:
        hours = np.where(np.pad(choice, (0, around.size)), later, early)
        return float(np.linalg.norm(np.diff(points[np.argsort(hours)], axis=0), axis=1).sum())

    guess = _by_position(points, early, later, rows.size)
    if guess is None or late is None:
        return late if guess is None else guess
    # A sort by local time leaves two fixes of the same clock time in either order.
    step = length(late) / (both.size - 1)
    return guess if length(guess) < length(late) - step else late


def _by_order(rows: np.ndarray, around: np.ndarray, summer: np.ndarray) -> np.ndarray | None:
    """In rows that are listed oldest or newest first, the clock steps back exactly once."""
    listed = np.union1d(rows, around)
    for direction in (1, -1):
        back = np.diff(summer[listed[::direction]]) <= np.timedelta64(0)
        turn = np.diff(summer[rows[::direction]]) <= np.timedelta64(0)
        if back.sum() == turn.sum() == 1:
            return (np.cumsum([0, *turn]) > 0)[::direction]
    return None


def _by_rhythm(summer: np.ndarray, winter: np.ndarray, around: np.ndarray) -> np.ndarray | None:
    """Fixes that come every few hours keep in step with only one of the two times."""
    steps = np.diff(np.unique(around))
    if not steps.size:
        return None
    early, late = (
        (times - around[0]) % steps.min() == np.timedelta64(0) for times in (summer, winter)
    )
    return late if (early != late).all() else None


def _by_position(
    points: np.ndarray, early: np.ndarray, late: np.ndarray, count: int
) -> np.ndarray | None:
    """Date the first ``count`` points by where they lie on the line through the nearest others."""
    hours = early[count:]
    before, after = (np.flatnonzero(side) for side in (hours < 0, hours > 0))
    nearest = [side[np.argsort(np.abs(hours[side]))] for side in (before, after)]
    a, b = (
        [side[0] for side in nearest] if before.size and after.size else np.concatenate(nearest)[:2]
    )
    way = points[count + b] - points[count + a]
    if not (way.any() and np.isfinite(points).all()):
        return None
    estimate = hours[a] + (hours[b] - hours[a]) * ((points[:count] - points[count + a]) @ way) / (
        way @ way
    )
    middle = (early[:count] + late[:count]) / 2
    # Of two fixes with the same clock time, one is early and one late, however the speed varies.
    _, same = np.unique_inverse(early[:count])
    mean = (np.bincount(same, estimate) / np.bincount(same))[same]
    return estimate > np.where(np.isclose(estimate, mean), middle, mean)
