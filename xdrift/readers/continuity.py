"""Signs that rows of several drifters are about to be taken for one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from xdrift.errors import DriftError
from xdrift.geo.sphere import distance
from xdrift.readers import names
from xdrift.readers.fixes import Fixes

_FASTEST = 5.0  # m s-1, above any current.
_NOISE = 1000.0  # Metres by which two fixes of one drifter at one time may differ.
_FEWEST_STEPS = 3
_MOST_ROWS_TO_JUDGE = 50_000


class _Steps(NamedTuple):
    """The steps within tracks in order of time: their rows, metres and seconds."""

    start: np.ndarray
    end: np.ndarray
    metres: np.ndarray
    seconds: np.ndarray

    @property
    def too_fast(self) -> np.ndarray:
        return self.metres > _NOISE + _FASTEST * self.seconds


def moves_slower(fixes: Fixes, track: np.ndarray) -> bool:
    """Whether the groups that ``track`` makes move clearly slower than all rows as one track."""
    apart, together = _steps(fixes, track), _steps(fixes, np.zeros_like(track))
    # The two mean speeds, cross-multiplied since either time may be zero.
    return bool(
        apart.metres.sum() * together.seconds.sum()
        < 0.7 * together.metres.sum() * apart.seconds.sum()
    )


def refuse_unnamed_drifters(fixes: Fixes) -> None:
    """Refuse one track without an id that is in two places at once, or jumps to and fro."""
    steps = _steps(fixes, np.zeros(fixes.time.size, np.int8))
    if steps.metres.size < _FEWEST_STEPS:
        return
    if name := _untangling_variable(fixes):
        raise DriftError(
            "Nothing is named like an id, but the rows look like several drifters, which "
            f'{name!r} tells apart. Give id={name!r}, or id="none" if they are one.'
        )
    rows = np.sort(np.append(steps.start, steps.end[-1]))
    as_listed = _metres(fixes, rows[:-1], rows[1:]).sum()
    at_once = ((steps.seconds == 0) & (steps.metres > 0)).sum() > 0.5 * (steps.seconds > 0).sum()
    interleaved = False
    if steps.too_fast.mean() > 0.5:
        order = steps.start[:10_000]
        lags = range(2, min(50, order.size // 2))
        shortest = min(
            (np.median(_metres(fixes, order[:-k], order[k:])) for k in lags), default=np.inf
        )
        interleaved = shortest < np.median(steps.metres) / 10
    if at_once or interleaved or as_listed < steps.metres.sum() / 3:
        raise DriftError(
            "There is no id, and the rows do not form one track: they are in several places at the "
            "same time. Name what tells the drifters apart with id=, name a finer time with time=, "
            'or give id="none" if this is one drifter.'
        )


def refuse_coarse_times(fixes: Fixes) -> None:
    """Refuse to drop most rows as repeats when they are different positions."""
    steps = _steps(fixes, fixes.track_of_rows())
    clashes = (steps.seconds == 0) & (steps.metres > 0)
    if clashes.size >= _FEWEST_STEPS and clashes.mean() > 0.6:
        raise DriftError(
            f"{clashes.sum():,} rows share their id and time with another, but not its position. "
            f"The time ({fixes.attrs['source_time']}) may lack its hour, or the id "
            f"({fixes.attrs['source_id']}) may not be the drifter's. Name the right ones with "
            "time= and id=. Naming these same ones keeps the first row of each time."
        )


def refuse_false_joins(fixes: Fixes, source: np.ndarray) -> None:
    """Refuse ids that several files share if the tracks do not meet. ``source`` is each row's."""
    steps = _steps(fixes, fixes.track_of_rows())
    across = source[steps.start] != source[steps.end]
    if not across.any():
        return
    apart = steps.too_fast | ((steps.seconds == 0) & (steps.metres > _NOISE / 10))
    own = _steps(fixes, fixes.track_of_rows().astype(np.int64) * (source.max() + 1) + source)
    if apart[across].mean() > 0.5 and own.too_fast.sum() <= 0.2 * own.metres.size:
        assert fixes.ids is not None
        example = fixes.ids[fixes.track_of_rows()[steps.start[across & apart][0]]]
        raise DriftError(
            f"Several files use the same ids, such as {str(example)!r}, for tracks that do not "
            "meet, as separate simulations do. Keep them apart with join=False, or join them "
            "anyway with join=True."
        )


def refuse_shuffled(fixes: Fixes) -> None:
    """Refuse a standard form whose rows were reordered without their track lengths."""
    time = fixes.time
    starts = np.cumsum(fixes.rowsize)[:-1] if fixes.rowsize is not None else np.array([], int)
    if not starts.size or time.size < 2:
        return
    backward = np.flatnonzero(time[1:] <= time[:-1]) + 1
    inside = np.setdiff1d(backward, starts)
    by_time = not (time[1:] < time[:-1]).any()
    if not (inside.size or by_time):
        return
    steps = _steps(fixes, fixes.track_of_rows())
    # Rows that moved only within their tracks, or repeat, still make slow tracks once in order.
    wild = steps.too_fast.sum() > max(0.02 * steps.metres.size, 2)
    if wild or _lengths_misplaced(fixes, starts[(starts > 0) & (starts < time.size)], inside):
        raise DriftError(
            "The fixes no longer match the track lengths in 'rowsize': the Dataset seems to have "
            "been sorted or indexed along 'obs' or 'traj' alone. Start from the Dataset as it "
            "was opened, and select with ds.drift.subset(...)."
        )


def _untangling_variable(fixes: Fixes) -> str | None:
    """A variable whose groups of rows take far shorter steps than all rows as one track."""
    rows = slice(_MOST_ROWS_TO_JUDGE)
    head = Fixes(fixes.time[rows], fixes.lon[rows], fixes.lat[rows])
    together = _steps(head, np.zeros(head.time.size, np.int8))
    moved = together.metres[(together.seconds > 0) | (together.metres > 0)]
    if moved.size < _FEWEST_STEPS or np.median(moved) < 50:
        return None
    labels = [name for name, v in fixes.per_fix.items() if v.ndim == 1 and v.dtype.kind in "iuOSU"]
    for name in labels[:30]:
        track = pd.factorize(fixes.per_fix[name][rows].values.astype(str))[0]
        if 1 <= track.max() < track.size // 5:
            apart = _steps(head, track)
            own = apart.metres[apart.seconds > 0]
            shorter = own.size and np.median(own) < np.median(moved) / 2.5
            if shorter or (names.might_be_id(name) and moves_slower(head, track)):
                return name
    return None


def _lengths_misplaced(fixes: Fixes, starts: np.ndarray, restarts: np.ndarray) -> bool:
    """Whether drifters carry on across the ``starts`` of tracks, and jump where time restarts."""
    rows = np.linspace(1, fixes.time.size - 1, 1000).astype(int)
    usual, at_starts, at_restarts = (_metres(fixes, r - 1, r) for r in (rows, starts, restarts))
    step = np.nanmedian(usual) if np.isfinite(usual).any() else np.nan
    carries_on = (at_starts < 5 * step) & (fixes.time[starts] > fixes.time[starts - 1])
    return bool(carries_on.any() and (at_restarts > 5 * step).any())


def _steps(fixes: Fixes, track: np.ndarray) -> _Steps:
    usable = (np.abs(fixes.lat) <= 90) & (np.abs(fixes.lon) <= 720) & ~np.isnat(fixes.time)
    rows = np.flatnonzero(usable & (track >= 0) & ((fixes.lon != 0) | (fixes.lat != 0)))
    rows = rows[np.lexsort((fixes.time[rows].view(np.int64), track[rows]))]
    within = track[rows[1:]] == track[rows[:-1]]
    start, end = rows[:-1][within], rows[1:][within]
    seconds = (fixes.time[end] - fixes.time[start]) / np.timedelta64(1, "s")
    return _Steps(start, end, _metres(fixes, start, end), seconds)


def _metres(fixes: Fixes, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return distance(fixes.lon[start], fixes.lat[start], fixes.lon[end], fixes.lat[end])
