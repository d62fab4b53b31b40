"""Fit a Gaussian to each cell of a grid, choosing the grid by cross-validation."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.analysis.baselines import cell_sizes
from xdrift.analysis.pair_sample import PairSample
from xdrift.analysis.provenance import provenance
from xdrift.density.fitted import Fitted
from xdrift.density.gridded_gaussian import GriddedGaussian
from xdrift.density.mixture import LOG_2PI
from xdrift.density.support import Support
from xdrift.errors import DriftError, warn, whole_number
from xdrift.geo.grid import Grid
from xdrift.geo.sphere import KM_PER_DEGREE
from xdrift.timespan import TimeSpan, to_days
from xdrift.tracks import Pairs, pair_blocks
from xdrift.types import Array

_FEWEST_PAIRS = 10
_FOLDS = 10
_MIN_PAIRS_TRIED = [step * 10**power for power in range(1, 6) for step in (1, 2, 5)]
_LARGEST_CELL = 30
_HOPELESS = 0.1  # Nats. Once much finer cells lose this much, finer ones still lose more.
_VARIANCE_FLOOR = 1e-4  # Of a typical variance: a cell of grounded drifters must not collapse.


def fit_gridded_gaussian(
    ds: xr.Dataset,
    tau: TimeSpan = 4,
    resolution: float | None = None,
    *,
    min_pairs: int | None = None,
    max_gap: TimeSpan | None = None,
    seed: int = 0,
) -> Fitted:
    """Fit Gaussian transitions with gridded parameters (GTGP): a mean and covariance a cell.

    A cell with too few pairs takes the mean and covariance of all the data. Whichever of
    ``resolution`` and ``min_pairs`` is not given is chosen by tenfold cross-validation over whole
    drifters, and recorded in the model's ``attrs``.

    Parameters
    ----------
    tau : time span, default 4
        The time lag, as days, a string such as ``"12h"``, or a timedelta.
    resolution : float, optional
        The side of a cell in degrees.
    min_pairs : int, optional
        The fewest pairs that give a cell its own Gaussian.
    max_gap : time span, optional
        The longest step that a pair may span, as for `displacements`.
    seed : int, default 0
        Deals the drifters into folds.

    Returns
    -------
    TransitionModel
        It has every method and map that a network has.

    References
    ----------
    Brolly, M. T. (2023). Inferring ocean transport statistics with probabilistic neural networks.
    arXiv:2303.11480.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> model = ds.drift.fit_gridded_gaussian(tau=1)
    >>> round(float(model.diffusivity().mean()), -3)
    1000.0
    """
    seed = whole_number(seed, "seed", least=0)
    grid = None if resolution is None else cell_sizes.global_grid(resolution)
    if min_pairs is not None:
        min_pairs = whole_number(min_pairs, "min_pairs", least=3)
    sample = PairSample.of(pair_blocks(ds, tau, max_gap=max_gap), cell_sizes.SUPPORT_PAIRS, seed)
    if sample.seen < _FEWEST_PAIRS:
        raise DriftError(
            f"There are only {sample.seen} pairs, and a Gaussian needs at least {_FEWEST_PAIRS}. "
            "Give more data or a shorter tau."
        )
    support, scale = cell_sizes.support_of(sample), _Scale.of(sample.pairs)
    searched = {}
    if grid is None or min_pairs is None:
        grids = [grid] if grid else _candidate_grids(support)
        first_block = next(pair_blocks(ds, tau, max_gap=max_gap))
        counts = [min_pairs] if min_pairs else _candidate_counts(first_block, to_days(tau))
        score, grid, min_pairs = _search(sample, scale, grids, counts, seed)
        searched = {"cross_validated_score": score}

    whole = sample.seen == len(sample.pairs)
    blocks = [sample.pairs] if whole else pair_blocks(ds, tau, max_gap=max_gap)
    cells, sums = _sums_by_cell(blocks, grid, scale)
    own = sums[0] >= min_pairs
    if not own.any():
        warn(
            f"No {grid.resolution:g}° cell has {min_pairs:,} pairs, so the model is the same "
            "everywhere. Give a coarser resolution or a lower min_pairs."
        )
    moments = scale.moments(np.column_stack([sums[:, own], sums.sum(axis=1)]))
    moments[:2] += np.array([[scale.x], [scale.y]])
    attrs = {
        "method": "gridded Gaussian",
        "resolution": grid.resolution,
        "min_pairs": min_pairs,
        **searched,
        "pairs": sample.seen,
        "drifters": ds.sizes["traj"],
        **provenance(ds, max_gap),
    }
    return Fitted(GriddedGaussian(grid, cells[own], moments), to_days(tau), support, attrs)


@dataclass(frozen=True)
class _Scale:
    """The centre that sums are taken about, which keeps them exact, and the least variance."""

    x: float
    y: float
    floor: float

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        variance = max(min(pairs.dlon.var(), pairs.dlat.var()), 1e-6 * pairs.dlon.var(), 1e-12)
        return cls(pairs.dlon.mean(), pairs.dlat.mean(), _VARIANCE_FLOOR * variance)

    def powers(self, pairs: Pairs) -> list[Array]:
        """1, x, y, xx, xy and yy of each pair."""
        x, y = pairs.dlon - self.x, pairs.dlat - self.y
        return [np.ones_like(x), x, y, x * x, x * y, y * y]

    def moments(self, sums: Array) -> Array:
        """The sample mean and covariance, from sums of `powers`."""
        count = np.maximum(sums[0], 2)
        x, y, xx, xy, yy = sums[1:] / count
        cov = np.array([xx - x * x, xy - x * y, yy - y * y]) * count / (count - 1)
        return np.array([x, y, cov[0] + self.floor, cov[1], cov[2] + self.floor])


class _Choice(NamedTuple):
    score: float
    grid: Grid
    min_pairs: int


def _sums_by_cell(blocks: Iterable[Pairs], grid: Grid, scale: _Scale) -> tuple[Array, Array]:
    """The cells that hold pairs, ascending, and the sums of `_Scale.powers` in each."""
    cells, sums = np.empty(0, np.int64), np.empty((6, 0))
    for pairs in blocks:
        place, found = pd.factorize(grid.cell(pairs.lon, pairs.lat))
        sums = np.hstack([sums, _totals(scale.powers(pairs), place, len(found))])
        cells, place = np.unique(np.concatenate([cells, found]), return_inverse=True)
        sums = _totals(sums, place, len(cells))
    return cells, sums


def _candidate_grids(support: Support) -> list[Grid]:
    span = max(support.extent.width, support.extent.height)
    finest = min(support.typical_km / KM_PER_DEGREE / 4, span / 30)
    return list(
        map(cell_sizes.global_grid, cell_sizes.round_sizes(finest, min(span, _LARGEST_CELL)))
    )


def _candidate_counts(pairs: Pairs, tau: float) -> list[int]:
    """The values of ``min_pairs`` that are worth at least ten pairs that do not overlap.

    Fewer can win a search by luck, and then give a new drifter next to no probability.
    """
    steps = np.diff(pairs.time)[np.diff(pairs.track) == 0] / np.timedelta64(1, "D")
    overlap = tau / np.median(steps) if steps.size else 1
    fewest = min(0.99 * _FEWEST_PAIRS * overlap, 0.1 * len(pairs))
    return [count for count in _MIN_PAIRS_TRIED if count >= fewest] or _MIN_PAIRS_TRIED[-1:]


def _search(
    sample: PairSample, scale: _Scale, grids: list[Grid], counts: list[int], seed: int
) -> _Choice:
    """The best of ``grids``, which go from coarse to fine, with its best ``min_pairs``."""
    pairs = sample.pairs
    powers, fold = scale.powers(pairs), _folds(pairs, seed)
    stands_for = sample.seen / len(pairs)
    by_fold = _totals(powers, fold, _FOLDS)
    overall = scale.moments(by_fold.sum(axis=1, keepdims=True) - by_fold)
    choices: list[_Choice] = []
    for grid in grids:
        place, cells = pd.factorize(grid.cell(pairs.lon, pairs.lat))
        held = _totals(powers, place * _FOLDS + fold, len(cells) * _FOLDS).reshape(6, -1, _FOLDS)
        rest = held.sum(axis=2, keepdims=True) - held
        own = _log_likelihood(held, scale.moments(rest))
        fallback = _log_likelihood(held, overall[:, None])
        for least in counts:
            enough = rest[0] >= max(least / stands_for, 3)
            # A model that gives most pairs the overall Gaussian is no longer a gridded one.
            if choices and np.sum(held[0] * enough) < len(pairs) / 2:
                break
            score = np.sum(np.where(enough, own, fallback)) / len(pairs)
            choices.append(_Choice(float(score), grid, least))
        best = max(choices, key=lambda choice: choice.score)
        latest = max((c.score for c in choices if c.grid is grid), default=-np.inf)
        if latest < best.score - _HOPELESS and grid.resolution < best.grid.resolution / 2:
            break
    return best


def _folds(pairs: Pairs, seed: int) -> Array:
    """Deal out whole drifters, or stretches of track if there are too few drifters."""
    drifter, drifters = pd.factorize(pairs.track)
    if len(drifters) < _FOLDS / 2:
        return np.arange(len(pairs)) * _FOLDS // len(pairs)
    return np.random.default_rng(seed).permutation(len(drifters))[drifter] % _FOLDS


def _totals(powers: Array | list[Array], group: Array, groups: int) -> Array:
    return np.array([np.bincount(group, power, groups) for power in powers])


def _log_likelihood(sums: Array, moments: Array) -> Array:
    """The total log density of the pairs behind ``sums``, under Gaussians of ``moments``."""
    count, x, y, xx, xy, yy = sums
    mx, my, cxx, cxy, cyy = moments
    sxx, syy = xx - 2 * mx * x + count * mx * mx, yy - 2 * my * y + count * my * my
    sxy = xy - mx * y - my * x + count * mx * my
    determinant = cxx * cyy - cxy * cxy
    squares = (cyy * sxx - 2 * cxy * sxy + cxx * syy) / determinant
    return -squares / 2 - count * (LOG_2PI + np.log(determinant) / 2)
