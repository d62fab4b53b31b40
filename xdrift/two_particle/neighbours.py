"""Find the drifters that are near each other at one time, with k-d trees on Dask.

A tree holds many times at once. Time is its fourth axis, on which one step is longer than the
Earth is wide, so only drifters of the same time can be neighbours.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, TypeAlias

import dask
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from xdrift.compute.tasks import shared
from xdrift.errors import DriftError, one_of, positive_number
from xdrift.limits import Limit
from xdrift.tracks.blocks import run_starts
from xdrift.two_particle.intervals import LEAST_PAIRS
from xdrift.two_particle.positions import Positions, to_chord, to_km, warn_below_error
from xdrift.types import Array, Values

PairKind: TypeAlias = Literal["all", "deployed", "chance"]

PAIRS = Limit(5_000_000, "pairs of drifters")

_ROWS_IN_TASK = 2**16
_PAIRS_AT_ONCE = 2**21
_ROWS_IN_ESTIMATE = 200_000
_TIMES_IN_ESTIMATE = 200
_MOST_BANDS = 12
_LEVELS_IN_DOUBLING = 3
_ONE_STEP = 4.0  # On the time axis. The unit sphere is 2 across.
_FEWER = "Give a smaller separation, or take fewer drifters with ds.drift.subset()."


def close_pairs(
    positions: Positions, separation: float | None, kind: str, error_km: float
) -> tuple[Array, float]:
    """Each pair when it is first within a user's ``separation``, and that separation in km."""
    one_of(kind, "pairs", ("all", "deployed", "chance"))
    if separation is None:
        km = max(_rounded_up(np.quantile(_nearest_km(positions), 0.25)), 2 * error_km)
    else:
        km = positive_number(separation, "separation", "km")
        warn_below_error(km, error_km)
    found = _search(positions, positions.by_time, km, _earliest)
    pairs = _earliest(positions, found)
    PAIRS.check(pairs.shape[1], _FEWER)
    if kind != "all":
        launch = positions.first_time[positions.track[pairs]].max(axis=0)
        pairs = pairs[:, (positions.time(pairs[0]) == launch) == (kind == "deployed")]
    if (count := pairs.shape[1]) < LEAST_PAIRS:
        other = "" if kind == "all" else ', or pairs="all"'
        raise DriftError(
            f"Too few pairs: {count} {'' if kind == 'all' else f'{kind} '}pair(s) of drifters came "
            f"within {km:g} km, and at least {LEAST_PAIRS} are needed. A drifter's nearest "
            f"neighbour is typically {np.median(_nearest_km(positions)):.3g} km away. Give a "
            f"larger separation{other}, or more drifters."
        )
    return pairs, km


def sample_pairs(
    positions: Positions, farthest_km: float, most: int, seed: int
) -> tuple[Array, Array]:
    """Pairs at all times within ``farthest_km``, and how many each stands for.

    About ``most`` are drawn for each factor of four in separation.
    """
    rows, rng = positions.by_time, np.random.default_rng(seed)
    chance = rng.random(len(rows), "f4")
    pairs, weights = [], []
    for inner, outer, share in _bands(positions, farthest_km, most, rng):
        in_band = partial(_farther_than, inner)
        pairs.append(_search(positions, rows[chance < share], outer, in_band))
        weights.append(np.full(pairs[-1].shape[1], share**-2))
    if not sum(map(len, weights)):
        raise DriftError(
            f"Too few pairs: no two drifters are within {farthest_km:g} km of each other. A "
            f"drifter's nearest neighbour is typically {np.median(_nearest_km(positions)):.3g} km "
            "away. Allow larger separations, or give more drifters."
        )
    return np.concatenate(pairs, axis=1), np.concatenate(weights)


def first_meetings(positions: Positions, farthest_km: float, most: int, seed: int) -> Array:
    """Pairs when they are first within each `_level` of separation: at most ``most`` for each."""
    rows, rng = positions.by_time, np.random.default_rng([seed, 1])
    chance = rng.random(positions.drifters, "f4")[positions.track[rows]]
    found = []
    for inner, outer, share in _bands(positions, farthest_km, _PAIRS_AT_ONCE, rng):
        pairs = _search(positions, rows[chance < share], outer, _closest_so_far)
        found.append(_farther_than(inner, positions, _closest_so_far(positions, pairs)))
    pairs = rng.permutation(np.concatenate(found, axis=1), axis=1)
    level = _level(positions, pairs)
    return pairs[:, pd.Series(level).groupby(level).cumcount().to_numpy() < most]


def pair_numbers(positions: Positions, pairs: Array) -> Array:
    """A number for each pair of drifters, which is the same at every time."""
    first, second = positions.track[pairs].astype(np.int64)
    return first * positions.drifters + second


def _bands(
    positions: Positions, farthest_km: float, most: int, rng: np.random.Generator
) -> Iterator[tuple[float, float, float]]:
    """Ranges of separation, each with the share of the positions that gives about ``most`` pairs.

    Wide pairs far outnumber close ones, so each factor of four is thinned by itself. Keeping a
    share p of the positions keeps p² of the pairs, and spares the search the rest.
    """
    rows, edges = positions.by_time, farthest_km / 4.0 ** np.arange(_MOST_BANDS)
    tried = min(_ROWS_IN_ESTIMATE / len(rows), 1)
    tree = _tree(positions, rows[rng.random(len(rows), "f4") < tried])
    for outer, count in zip(edges, _count(tree, to_chord(edges)) / tried**2, strict=True):
        is_last = count <= most or outer == edges[-1]
        yield 0 if is_last else outer / 4, outer, math.sqrt(most / max(count, most))
        if is_last:
            return


def _search(
    positions: Positions, rows: Array, km: float, keep: Callable[[Positions, Array], Array]
) -> Array:
    """What ``keep`` leaves of the near pairs among ``rows``, which are in order of time."""
    new_time = np.flatnonzero(run_starts(positions.time(rows)))
    cuts = new_time[run_starts(new_time // _ROWS_IN_TASK)][1:]
    task, data = dask.delayed(_search_block), shared(positions)
    found = dask.compute(*(task(data, block, km, keep) for block in np.split(rows, cuts)))
    return np.concatenate(found, axis=1)


def _search_block(
    positions: Positions, rows: Array, km: float, keep: Callable[[Positions, Array], Array]
) -> Array:
    kept = np.empty((2, 0), np.int64)
    for pairs in _near_pairs(positions, rows, float(to_chord(km))):
        kept = keep(positions, np.concatenate([kept, pairs], axis=1))
        PAIRS.check(kept.shape[1], _FEWER)
    return kept


def _near_pairs(positions: Positions, rows: Array, chord: float) -> Iterator[Array]:
    """The near pairs, lower row first, in pieces of bounded size."""
    if not len(rows):
        return
    tree = _tree(positions, rows)
    # Counting takes longer than listing, so first see whether few are near even along one axis.
    x = np.sort(tree.data[:, 0] + tree.data[:, 3])
    bound = (x.searchsorted(x + chord, "right") - np.arange(1, len(x) + 1)).sum()
    if bound > _PAIRS_AT_ONCE and (count := int(_count(tree, chord))) > _PAIRS_AT_ONCE:
        new_time = np.flatnonzero(run_starts(tree.data[:, 3]))
        if len(new_time) > 1:
            for half in np.split(rows, [new_time[len(new_time) // 2]]):
                yield from _near_pairs(positions, half, chord)
            return
        PAIRS.check(count, _FEWER)
    yield rows[tree.query_pairs(chord, output_type="ndarray").T]


def _tree(positions: Positions, rows: Array) -> KDTree:
    points = np.column_stack([positions.at(rows), _ONE_STEP * positions.time(rows)])
    return KDTree(points, leafsize=32, balanced_tree=False)


def _count(tree: KDTree, chord: Values) -> Array:
    return (tree.count_neighbors(tree, chord) - tree.n) // 2


def _earliest(positions: Positions, pairs: Array) -> Array:
    """Each pair of drifters once, at its first time."""
    pairs = pairs[:, pairs[0].argsort()]
    return pairs[:, np.unique(pair_numbers(positions, pairs), return_index=True)[1]]


def _closest_so_far(positions: Positions, pairs: Array) -> Array:
    """The times at which a pair of drifters is at a lower `_level` than ever before."""
    number = pair_numbers(positions, pairs)
    order = np.lexsort((pairs[0], number))
    # Each pair of drifters starts below all those before it, so one running minimum does them all.
    level = _level(positions, pairs)[order] - 1000 * run_starts(number[order]).cumsum()
    return pairs[:, order[run_starts(np.minimum.accumulate(level))]]


def _level(positions: Positions, pairs: Array) -> Array:
    """The number of each pair's separation on a geometric scale."""
    return np.ceil(_LEVELS_IN_DOUBLING * np.log2(np.maximum(positions.distance(pairs), 1e-9)))


def _farther_than(km: float, positions: Positions, pairs: Array) -> Array:
    return pairs[:, positions.distance(pairs) > km]


def _nearest_km(positions: Positions) -> Array:
    """The distance from each drifter to the nearest other, at some times when there is one."""
    rows = positions.by_time
    time = positions.time(rows)
    in_company = time[~run_starts(time)]
    if not len(in_company):
        raise DriftError(
            "Too few pairs: no two drifters have positions at the same time. Check the dates. If "
            "the tracks do overlap but have gaps, give a longer max_gap=."
        )
    chosen = in_company[:: math.ceil(len(in_company) / _TIMES_IN_ESTIMATE)]
    tree = _tree(positions, rows[np.isin(time, chosen)])
    return to_km(tree.query(tree.data, k=[2])[0].ravel())


def _rounded_up(km: float) -> float:
    """To one significant figure."""
    unit = 10.0 ** math.floor(math.log10(max(km, 1e-9)))
    return float(f"{math.ceil(km / unit) * unit:.1g}")
