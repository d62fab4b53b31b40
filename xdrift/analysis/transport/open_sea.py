"""The part of a chain that questions about the long run are put to: all but its small pockets.

An enclosed sea, a fjord or a patch without data holds water for longer than any gyre. Left in,
each would be one of the slowest modes, and one that only fills would in the end hold everything.
"""

import weakref
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from xdrift.analysis.transport.chain import Chain
from xdrift.analysis.transport.linear import Modes, leads_to
from xdrift.errors import DriftError, warn
from xdrift.geo.sphere import Array

SMALLEST_BASIN = 0.01
"""The default share of the water that a trap must drain to be more than a pocket."""

_MODES_SEARCHED = 16
_ROUNDS = 12

_found: weakref.WeakKeyDictionary[Chain, tuple[float, "OpenSea"]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class OpenSea:
    """Some states of a chain, with moves into the others rejected, as moves onto land are."""

    states: Array
    area: Array
    modes: Modes

    @cached_property
    def slowest(self) -> tuple[Array, Array]:
        """The eigenvalues nearest to one, and their right vectors."""
        return self.modes.nearest(_MODES_SEARCHED)

    def basis(self, count: int) -> Array:
        """Real vectors that span the slowest right ones, with unit mean square over the area."""
        values, vectors = self.slowest if count <= _MODES_SEARCHED else self.modes.nearest(count)
        weight = np.sqrt(self.area / self.area.sum())[:, None]
        return np.linalg.qr(real_parts(values, vectors)[:, :count] * weight)[0] / weight


def open_sea(chain: Chain, smallest: Any) -> OpenSea:
    """The chain without the pockets that drain less than the share ``smallest`` of its water."""
    if not (isinstance(smallest, int | float | np.floating) and 0 <= smallest < 0.5):
        raise DriftError(f"smallest={smallest!r} will not do: give a share from 0 to below 0.5.")
    if chain not in _found or _found[chain][0] != smallest:
        _found[chain] = smallest, _without_pockets(chain, smallest)
    return _found[chain][1]


def real_parts(values: Array, vectors: Array) -> Array:
    """Real columns for eigenvectors: a conjugate pair gives its real and its imaginary part."""
    peak = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))]
    return np.where(values.imag < 0, (vectors / peak).imag, (vectors / peak).real)


def _without_pockets(chain: Chain, smallest: float) -> OpenSea:
    cells = chain.states
    if not smallest:
        return _restricted(chain, np.arange(len(cells)))
    states = np.flatnonzero(cells.sampled | ~cells.sampled.any())
    # A slow mode of plain diffusion, too, stands out over about 1 / (2 × modes) of the area.
    searched = max(min(_MODES_SEARCHED, int(1 / (5 * smallest))), 2)
    for _ in range(_ROUNDS):
        sea = _restricted(chain, states)
        if not (joined := _joined(sea, smallest)).all():
            sea = _restricted(chain, states[joined])
        # Slow right vectors are level over each basin, so that the square of a row of their
        # orthonormal basis is the inverse of the share of the water in that state's basin.
        in_pocket = (sea.basis(searched) ** 2).sum(axis=1) * smallest > 1
        if not in_pocket.any() or len(sea.states) * smallest < 1:
            return sea
        states = sea.states[~in_pocket]
    warn("Some small pockets remain among the slowest modes. Give a larger smallest=.")
    return sea


def _joined(sea: OpenSea, smallest: float) -> Array:
    """The states that lead to a large body of water in which every cell reaches every other."""
    _, body = csgraph.connected_components(sea.modes.matrix, connection="strong")
    is_large = np.bincount(body, sea.area)[body] >= smallest * sea.area.sum()
    return leads_to(sea.modes.matrix, is_large | ~is_large.any())


def _restricted(chain: Chain, states: Array) -> OpenSea:
    cells, moves = chain.states, chain.moves
    matrix = moves.matrix[states][:, states]
    total = matrix.sum(axis=1) + moves.escape[states]
    scale, stay = 1 / np.where(total > 0, total, 1), 1.0 * (total == 0)
    matrix = sparse.csr_array(sparse.diags_array(scale) @ matrix + sparse.diags_array(stay))
    return OpenSea(states, cells.area[states], Modes(matrix, cells.place[:, states]))
