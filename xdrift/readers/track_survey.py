"""One pass over the finished tracks, block by block, for the plausibility checks to judge."""

from typing import Any, NamedTuple

import numpy as np

from xdrift.geo.sphere import METRES_PER_DEGREE, wrap_longitude
from xdrift.readers import continuity
from xdrift.readers.fixes import Fixes
from xdrift.tracks.blocks import Block

_PAUSE_SECONDS = 20 * 86_400
_FEWEST_FIXES = 5


class Survey(NamedTuple):
    """What is odd in one block. Tracks are numbered as in the whole Dataset."""

    first_time: Any
    fast_steps: int
    longest_jump: tuple[float, float, int]  # Of the fast steps: metres, seconds and track.
    pauses: np.ndarray  # The start and the end of each step of over 20 days, one in each row.
    constant: set[str]
    in_whole_degrees: set[str]
    zigzags: bool


def survey(block: Block) -> Survey:
    """Measure the tracks of one block."""
    fixes = Fixes(block["time"], block["lon"], block["lat"], rowsize=block.rowsize)
    starts = np.cumsum(block.rowsize) - block.rowsize
    seconds = np.diff(fixes.time) / np.timedelta64(1, "s")
    seconds[starts[1:] - 1] = np.nan
    fast = _fast_steps(fixes, seconds)
    jump = (0.0, 0.0, 0)
    if fast.start.size:
        worst = np.argmax(fast.metres)
        track = block.tracks.start + np.searchsorted(starts, fast.start[worst], "right") - 1
        jump = (float(fast.metres[worst]), float(fast.seconds[worst]), int(track))
    pauses = fixes.time[np.flatnonzero(seconds > _PAUSE_SECONDS)[:, None] + [0, 1]]
    constant, whole, long = set(), set(), block.rowsize >= _FEWEST_FIXES
    for role, values, other in (("lon", fixes.lon, fixes.lat), ("lat", fixes.lat, fixes.lon)):
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        if long.any() and (low == high).all() and not _is_steady(other, seconds):
            constant.add(role)
        suspect = long & (low < high) & (low % 1 == 0) & (high % 1 == 0)
        if suspect.any() and (np.add.reduceat(values % 1, starts)[suspect] == 0).any():
            whole.add(role)
    head = fixes.head(2000)
    zigzags = continuity.zigzags(head, continuity.steps(head, head.track), head.track_of_rows())
    return Survey(fixes.time[starts].min(), fast.start.size, jump, pauses, constant, whole, zigzags)


def _fast_steps(fixes: Fixes, seconds: np.ndarray) -> continuity.Steps:
    # Measuring is far slower than this bound, which few steps pass.
    degrees = np.abs(np.diff(fixes.lon)) + np.abs(np.diff(fixes.lat))
    reach = continuity.NOISE + continuity.FASTEST * seconds
    start = np.flatnonzero(degrees * METRES_PER_DEGREE > reach)
    found = start, start + 1, continuity.metres(fixes, start, start + 1), seconds[start]
    too_fast = continuity.Steps(*found).too_fast
    return continuity.Steps(*(values[too_fast] for values in found))


def _is_steady(degrees: np.ndarray, seconds: np.ndarray) -> bool:
    """Whether a coordinate moves as in an idealised current. No real drifter is so smooth."""
    rate = wrap_longitude(np.diff(degrees)) / seconds
    change, size = np.abs(np.diff(rate)), np.abs(rate[1:])
    return bool((change < 0.02 * size).sum() > 9 * (change >= 0.02 * size)[size > 0].sum())
