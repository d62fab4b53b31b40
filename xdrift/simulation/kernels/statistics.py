"""`LocalStatistics.at` for the particles in a `Scratch`."""

import numpy as np

from xdrift.compute.kernels import exp, f4, fill, inlined, prefetch
from xdrift.density.local_statistics import DETAILS, LEAST_SHRINKAGE, MOMENTS
from xdrift.geo.land_kernel import wrapped
from xdrift.simulation.kernels.packing import Packed, Scratch
from xdrift.types import Array


@inlined
def read_statistics(net: Packed, lon: Array, lat: Array, work: Scratch, count: int) -> None:
    """Interpolate each grid into ``work.local``, and put the moments in ``work.frame``."""
    detail, slope = 0, DETAILS * len(net.strengths)
    for g in range(len(net.layouts)):
        words, details, slopes = net.layouts[g, 3], net.layouts[g, 4], net.layouts[g, 5]
        for p in range(count):
            _gather(net, g, lon[work.afloat[p]], lat[work.afloat[p]], work, p)
        for word in range(words):
            row = 2 * word + (detail if 2 * word < details else slope - details)
            _blend(work.corners[word], work.shares, work.local[row:], count)
        detail, slope = detail + details, slope + slopes
    _estimate(net, work, count, work.frame)


@inlined
def prefetch_statistics(net: Packed, lon: float, lat: float) -> None:
    """Start to load what `read_statistics` will need. The grids are larger than the cache."""
    for g in range(len(net.layouts)):
        corners, _, _ = _corners(net, g, lon, lat)
        for offset in (0, net.layouts[g, 3], 2 * net.layouts[g, 3] - 1):
            prefetch(net.nodes, corners[0] + offset)
            prefetch(net.nodes, corners[2] + offset)


@inlined
def _corners(net: Packed, g: int, lon: float, lat: float) -> tuple[tuple, float, float]:
    """Where a grid's four nodes around a position begin, and its shares east and north."""
    layout, frame = net.layouts[g], net.frames[g]
    rows, columns, words = layout[1], layout[2], layout[3]
    x = min(max(wrapped(lon - frame[0]) * frame[1] + 0.5, 0.0), frame[2]) * columns
    y = min(max((lat - frame[3]) * frame[4], 0.0), 1 - 1e-6) * (rows - 1)
    column, row = int(x), int(y)
    left = layout[0] + (row * columns + column) * words
    right = left + (1 - columns if column == columns - 1 else 1) * words
    return (left, right, left + columns * words, right + columns * words), x - column, y - row


@inlined
def _gather(net: Packed, g: int, lon: float, lat: float, work: Scratch, p: int) -> None:
    """Copy the nodes around a position, so that `_blend` finds the particles side by side."""
    corners, east, north = _corners(net, g, lon, lat)
    west, south, north = 1 - east, (1 - north) * net.frames[g, 5], north * net.frames[g, 5]
    work.shares[0, p], work.shares[1, p] = west * south, east * south
    work.shares[2, p], work.shares[3, p] = west * north, east * north
    for word in range(net.layouts[g, 3]):
        for corner in range(4):
            # An unsigned index spares the test for a negative one.
            work.corners[word, corner, p] = net.nodes[np.uint64(corners[corner] + word)]


@inlined
def _blend(words: Array, shares: Array, out: Array, count: int) -> None:
    """Interpolate the two values of a word."""
    for p in range(count):
        low = high = f4(0)
        for corner in range(4):
            low += shares[corner, p] * f4(np.int16(words[corner, p]))
            high += shares[corner, p] * f4(np.int16(words[corner, p] >> 16))
        out[0, p], out[1, p] = low, high


@inlined
def _estimate(net: Packed, work: Scratch, count: int, moments: Array) -> None:
    """The moments of `LocalStatistics.at`."""
    for k in range(MOMENTS):
        fill(moments[k], net.overall[k], count)
    share = work.place[3]
    for scale in range(len(net.strengths)):
        details = work.local[scale * DETAILS :]
        for kind in range(2):
            quiet, log_ratio = net.strengths[scale, kind, 0], net.strengths[scale, kind, 1]
            for p in range(count):
                visits = exp(details[MOMENTS, p]) - f4(1)
                strength = quiet * exp(details[DETAILS - 1, p] * log_ratio)
                share[p] = (visits + min(strength, f4(LEAST_SHRINKAGE))) / (visits + strength)
            for k in range(2 * kind, MOMENTS if kind else 2):
                for p in range(count):
                    moments[k, p] += share[p] * details[k, p]
