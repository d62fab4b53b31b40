"""How fine a map the drifters can support, found by cross-validating a cheap local Gaussian."""

import math

import numpy as np
from scipy import ndimage

from xdrift.geo.grid import Box, Grid
from xdrift.geo.sphere import Array

_FOLDS = 4
_PRIOR_PAIRS = 8  # Independent pairs' worth of the overall statistics in every local estimate.
_MOST_CELLS = 400_000
_CLIP = 5.0  # A few wild displacements would otherwise decide a Gaussian's score.


def supported_length(
    lon: Array, lat: Array, x: Array, y: Array, track: Array, overlap: float
) -> float:
    """The longest smoothing length that predicts other drifters as well as any other does.

    Parameters
    ----------
    lon, lat : numpy.ndarray
        The starts in degrees.
    x, y : numpy.ndarray
        Standardised displacements.
    track : numpy.ndarray
        The drifter of each pair.
    overlap : float
        How many of these pairs make one independent displacement.

    Returns
    -------
    float
        The standard deviation of a Gaussian kernel in degrees of latitude. It is as large as the
        domain if the statistics do not vary detectably.
    """
    box = Box.around(lon, lat)
    squash = float(np.cos(np.radians(lat)).mean())
    x, y = np.clip(x, -_CLIP, _CLIP), np.clip(y, -_CLIP, _CLIP)
    moments = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    _, drifter = np.unique(track, return_inverse=True)

    length = max(box.width * squash, box.height, 1e-5)
    shortest = 1.5 * math.sqrt(box.width * box.height / _MOST_CELLS)
    lengths: list[float] = []
    scores: list[Array] = []
    while not lengths or length > max(shortest, lengths[0] / 3000):
        grid = Grid.covering(box, min(length / 1.5, 90))
        local = _other_folds(grid, grid.cell(lon, lat), drifter % _FOLDS, moments, length, squash)
        local += _PRIOR_PAIRS * overlap * moments.mean(axis=1, keepdims=True)
        lengths.append(length)
        scores.append(np.bincount(drifter, _log_density(local, x, y)))
        totals = [score.sum() for score in scores]
        if len(totals) > 6 and np.argmax(totals) < len(totals) - 3 and totals[-1] < totals[-2]:
            break
        length /= 2 if len(lengths) < 3 else math.sqrt(2)

    best, pairs = scores[int(np.argmax(totals))], np.bincount(drifter)
    return next(
        length
        for length, score in zip(lengths, scores, strict=True)
        if (best - score).sum() <= _standard_error(best - score, pairs)
    )


def _other_folds(
    grid: Grid, cell: Array, fold: Array, moments: Array, length: float, squash: float
) -> Array:
    """Kernel-weighted sums of the moments around each pair, from the folds that it is not in."""
    slot = fold * grid.size + np.maximum(cell, 0)
    sums = np.stack([np.bincount(slot, moment, _FOLDS * grid.size) for moment in moments])
    sums = sums.astype("f4").reshape(len(moments), _FOLDS, *grid.shape)
    zonal = "wrap" if grid.box.is_periodic else "constant"
    for axis, stretch, mode in ((2, 1, "constant"), (3, 1 / squash, zonal)):
        sigma = min(stretch * length / grid.resolution, 30)
        kernel = np.exp(-0.5 * (np.arange(-int(3 * sigma), int(3 * sigma) + 1) / sigma) ** 2)
        sums = ndimage.correlate1d(sums, kernel, axis, mode=mode)
    others = sums.sum(axis=1, keepdims=True) - sums
    return others.reshape(len(moments), -1).take(slot, axis=1).astype(float)


def _log_density(sums: Array, x: Array, y: Array) -> Array:
    """Of the Gaussian with these summed moments, up to a constant."""
    mean_x, mean_y, xx, xy, yy = sums[1:] / sums[0]
    xx, xy, yy = xx - mean_x**2 + 1e-3, xy - mean_x * mean_y, yy - mean_y**2 + 1e-3
    x, y, determinant = x - mean_x, y - mean_y, xx * yy - xy**2
    distance = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
    return -(np.log(determinant) + distance) / 2


def _standard_error(totals: Array, pairs: Array) -> float:
    """Of a sum over drifters, each of which is independent of the others."""
    return float(np.linalg.norm(totals - pairs * totals.sum() / pairs.sum()))
