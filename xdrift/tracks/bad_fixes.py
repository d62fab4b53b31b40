"""Signs that a buoy was not drifting: spikes, passages on a ship, standing still, being inland."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xdrift.geo.sphere import METRES_PER_DEGREE, displace, distance
from xdrift.timespan import SECONDS_PER_DAY
from xdrift.tracks.blocks import Block, run_starts

_POSITION_ERROR = 200.0  # Metres that a step may exceed its speed limit by.
_WIDEST_SPIKE, _WIDEST_BURST = 3, 16  # Fixes in a row, and in a mix of good and bad ones.
_SPIKE_CONTRAST, _SLOWEST_SPIKE = 10, 0.5
_FEWEST_STILL_FIXES = 5
_STILL_SHARE_OF_A_DAY, _STILL_RADII = 0.03, (50.0, 1000.0)
_COASTLINE_ERROR = 10_000.0


@dataclass(frozen=True, eq=False)
class Fixes:
    """The fixes of a block that are still in question. ``row`` is their place in the block."""

    row: np.ndarray
    track: np.ndarray
    seconds: np.ndarray
    lon: np.ndarray
    lat: np.ndarray

    @classmethod
    def of(cls, block: Block) -> Self:
        """All the fixes of a block."""
        ticks = block["time"].astype(f"{block['time'].dtype.kind}8[us]").view(np.int64)
        lon, lat = (block[name].astype(float, copy=False) for name in ("lon", "lat"))
        return cls(np.arange(len(block)), block.track, ticks / 1e6, lon, lat)

    def without(self, bad: np.ndarray) -> Self:
        """The fixes that are not ``bad``."""
        columns = self.row, self.track, self.seconds, self.lon, self.lat
        return type(self)(*(column[~bad] for column in columns)) if bad.any() else self

    @cached_property
    def first(self) -> np.ndarray:
        """Whether each fix begins a track."""
        return run_starts(self.track)

    @cached_property
    def speed(self) -> np.ndarray:
        """The speed of the step to each fix; NaN for a track's first."""
        speed = np.full(self.row.size, np.nan)
        speed[1:] = self.speed_between(slice(None, -1), slice(1, None))
        return speed

    def metres(self, a: np.ndarray | slice, b: np.ndarray | slice) -> np.ndarray:
        """The distance between two sets of fixes."""
        return distance(self.lon[a], self.lat[a], self.lon[b], self.lat[b])

    def speed_between(self, a: np.ndarray | slice, b: np.ndarray | slice) -> np.ndarray:
        """The least m s-1 that explain the way from ``a`` to ``b``; NaN between two tracks."""
        metres = np.maximum(self.metres(a, b) - _POSITION_ERROR, 0)
        speed = metres / np.maximum(self.seconds[b] - self.seconds[a], 1e-6)
        return np.where(self.track[a] == self.track[b], speed, np.nan)


def spikes(fixes: Fixes, max_speed: float) -> np.ndarray:
    """Fixes that a track leaps to and back from, up to three in a row."""
    bad = np.zeros(fixes.row.size, bool)
    fast = fixes.speed > max_speed
    if not fast.any():
        return bad
    # Runs of calm steps are trusted if they are long, or are a track's first or last.
    starts = np.flatnonzero(fast | fixes.first)
    sizes = np.diff(starts, append=bad.size)
    outer = fixes.first[starts] | np.roll(fixes.first[starts], -1)
    trusted = np.repeat((sizes > _WIDEST_SPIKE) | outer, sizes)
    doubted, anchors = np.flatnonzero(~trusted), np.flatnonzero(trusted)
    following = np.searchsorted(anchors, doubted)
    before, after = anchors[following - 1], anchors[following]
    comes_back = (fixes.speed_between(before, after) <= max_speed) & (
        after - before <= _WIDEST_BURST
    )
    detour = np.maximum(fixes.speed_between(before, doubted), fixes.speed_between(doubted, after))
    bad[doubted] = comes_back & (detour > max_speed)
    return bad


def end_spikes(fixes: Fixes, max_speed: float) -> np.ndarray:
    """A first or last fix that is one leap away from a track that drifts."""
    speed = np.pad(fixes.speed, 3, constant_values=np.nan)
    fast, calm = speed > max_speed, speed <= max_speed
    before = fixes.first & fast[4:-2] & calm[5:-1] & calm[6:]
    return before | (np.roll(fixes.first, -1) & fast[3:-3] & calm[2:-4] & calm[1:-5])


def slow_spikes(fixes: Fixes) -> np.ndarray:
    """Single leaps out and back, within the speed limit but far faster than the steps around."""
    speed = np.pad(fixes.speed, 3, constant_values=np.nan)
    leap = np.minimum(speed[3:-3], speed[4:-2])
    at = np.flatnonzero(leap > _SLOWEST_SPIKE)
    around = [speed[at + 3 + step] for step in (-2, -1, 2, 3)]
    calm = np.max([*around, fixes.speed_between(at - 1, at + 1)], axis=0)
    bad = np.zeros(leap.size, bool)
    bad[at] = leap[at] > _SPIKE_CONTRAST * calm
    return bad


def aboard(fixes: Fixes, max_speed: float) -> np.ndarray:
    """Fixes between steps that are too fast, and a track's ends if such a passage reaches them."""
    arrives = fixes.speed > max_speed
    leaves = np.roll(arrives, -1)
    between = arrives & leaves
    from_start = fixes.first & leaves & np.roll(between, -1)
    return between | from_start | (np.roll(fixes.first, -1) & arrives & np.roll(between, 1))


def still_radius(fixes: Fixes) -> float:
    """Metres that a buoy at rest may seem to move: a small part of a fast_drift day's drift."""
    if not fixes.row.size:
        return _STILL_RADII[0]
    daily = np.flatnonzero(fixes.first | run_starts(fixes.seconds // SECONDS_PER_DAY))
    days = np.diff(fixes.seconds[daily]) / SECONDS_PER_DAY
    usable = ~fixes.first[daily[1:]] & (days > 0.5)
    drift = fixes.metres(daily[:-1], daily[1:])[usable] / days[usable]
    fast_drift = np.quantile(drift, 0.75) if drift.size else 0
    return float(np.clip(_STILL_SHARE_OF_A_DAY * fast_drift, *_STILL_RADII))


def at_rest(fixes: Fixes, radius: float, days: float, cut: np.ndarray, *, end: bool) -> np.ndarray:
    """The fixes at the start, or the ``end``, of each track that stay in one place for ``days``.

    Any time at rest is enough if it borders on rows of the block that are ``cut``, as a wait in
    port borders on a passage.
    """
    size = fixes.row.size
    if not size:
        return np.zeros(0, bool)
    starts = np.flatnonzero(fixes.first)
    sizes = np.diff(starts, append=size)
    tip, inward = (starts + sizes - 1, -1) if end else (starts, 1)
    depth = np.abs(np.arange(size) - np.repeat(tip, sizes))
    # The second fix from the tip stands in for it, should the tip's own error be large.
    anchors = (np.repeat(tip + inward * np.minimum(n, sizes - 1), sizes) for n in (0, 1))
    moved = np.minimum(*(fixes.metres(slice(None), anchor) for anchor in anchors)) > radius
    resting = np.minimum(np.minimum.reduceat(np.where(moved, depth, size), starts), sizes)
    edge, moves = tip + inward * (resting - 1), resting < sizes
    parted = moves & cut[fixes.row[edge] + inward * moves]
    seconds = np.abs(fixes.seconds[edge] - fixes.seconds[tip])
    long_enough = (resting >= _FEWEST_STILL_FIXES) & (seconds >= days * SECONDS_PER_DAY)
    # The fix where the buoy arrives or sets off belongs to its drift.
    return depth < np.repeat(np.where(parted, resting, (resting - moves) * long_enough), sizes)


def ashore(fixes: Fixes, radius: float, days: float) -> np.ndarray:
    """Fixes far inland, and those at rest on land where the coastline alone leaves a doubt."""
    from xdrift.geo.land import land_mask

    is_land = land_mask().is_land
    on_land = np.array(is_land(fixes.lon, fixes.lat), bool)
    if not on_land.any():
        return on_land
    lon, lat = fixes.lon[on_land], fixes.lat[on_land]
    inland = np.ones(lon.size, bool)
    for reach in np.array([0.5, 1]) * _COASTLINE_ERROR / METRES_PER_DEGREE:
        for bearing in np.radians(np.arange(0, 360, 30)):
            east = reach * np.sin(bearing) / np.maximum(np.cos(np.radians(lat)), 0.01)
            inland &= is_land(*displace(lon, lat, east, reach * np.cos(bearing)))
    bad = on_land & _in_a_pause(fixes, on_land, radius, days)
    bad[on_land] |= inland
    return bad


def _in_a_pause(fixes: Fixes, candidates: np.ndarray, radius: float, days: float) -> np.ndarray:
    """Whether each fix is in a span of ``days`` that starts at a candidate and goes nowhere."""
    steps = np.diff(fixes.seconds, prepend=fixes.seconds[0])
    clock = np.cumsum(np.where(fixes.first, 1, steps))
    start = np.flatnonzero(candidates)
    stop = np.searchsorted(clock, clock[start] + days * SECONDS_PER_DAY)
    stop = np.maximum(stop, start + _FEWEST_STILL_FIXES - 1)
    start, stop = start[stop < clock.size], stop[stop < clock.size]
    still = fixes.track[start] == fixes.track[stop]
    for quarter in range(1, 5):  # A tide would bring a floating buoy back within the day.
        still &= fixes.metres(start, start + (stop - start) * quarter // 4) <= radius
    opened, closed = (np.bincount(at[still], minlength=clock.size + 1) for at in (start, stop + 1))
    return np.cumsum(opened - closed)[:-1] > 0
