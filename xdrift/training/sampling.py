"""Count the independent drifters around each place."""

import math

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from xdrift.density.features import FeatureGrid
from xdrift.density.sampling import Sampling
from xdrift.geo.grid import Box
from xdrift.geo.sphere import KM_PER_DEGREE, unit_vectors
from xdrift.training.kernel_sums import Lattice, Moves, span
from xdrift.types import Array

_RADII_ACROSS = 8  # At least, so that a flat map still shows where its drifters were.
_PAIRS_AT_ONCE = 1_000_000
_COMPARISONS = 3e6  # Of a visit with a node. Small data get a finer lattice for the same work.


def sampling_of(moves: Moves, extent: Box, log_resolution: FeatureGrid) -> Sampling:
    """Count within the median resolution. Each of ``moves`` weighs its share of a drifter."""
    some = moves.take(slice(None, None, 1 + len(moves.lon) // 50_000))
    radius_km = math.exp(np.median(log_resolution.at(some.lon, some.lat)))
    radius = min(radius_km / KM_PER_DEGREE, span(extent) / _RADII_ACROSS)
    fineness = np.clip((_COMPARISONS * moves.overlap / len(moves.lon)) ** (1 / 3) / 2, 1, 4)
    lattice = Lattice.around(extent, max(radius / fineness, min(radius, span(extent) / 1000)))
    nodes = _tree(*lattice.nodes)
    count = np.zeros(nodes.n)
    cuts = np.searchsorted(moves.track, moves.track[::_PAIRS_AT_ONCE])
    for start, stop in zip(cuts, [*cuts[1:], len(moves.track)], strict=True):
        if stop > start:
            count += _passing(moves.take(slice(start, stop)), lattice, nodes, radius)
    return Sampling(radius * KM_PER_DEGREE, lattice.grid(count.astype("f2")), log_resolution)


def _passing(moves: Moves, lattice: Lattice, nodes: KDTree, radius: float) -> Array:
    """For each node, the sum of the weights of the drifters that came within ``radius``."""
    row, column = lattice.nearest(moves.lon, moves.lat)
    cell = row * lattice.columns + column
    moves = moves.take(np.flatnonzero(np.diff(cell, prepend=-1) | np.diff(moves.track, prepend=-1)))
    near = _tree(moves.lon, moves.lat).sparse_distance_matrix(
        nodes, math.radians(radius), output_type="ndarray"
    )
    # A drifter counts with its mean weight here, so a cluster that passes together adds up to one.
    visit, keys = pd.factorize(moves.track[near["i"]].astype(np.int64) * nodes.n + near["j"])
    weight = np.bincount(visit, moves.weight[near["i"]]) / np.bincount(visit)
    return np.bincount(keys % nodes.n, weight, nodes.n)


def _tree(lon: Array, lat: Array) -> KDTree:
    return KDTree(np.stack(unit_vectors(lon, lat), axis=1), balanced_tree=False)
