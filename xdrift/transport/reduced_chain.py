"""The part of a chain that questions about the long run are put to: all but its small traps.

An enclosed sea, a fjord or a patch without data can hold water for longer than any gyre. Left in,
each would be one of the slowest modes, and one that only fills would in the end hold everything.
What enters a trap leaves the domain, or, if the domain is closed, is released again evenly.
Turning it back would only move the trap to the trap's mouth.
"""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csgraph

from xdrift.errors import DriftError, warn
from xdrift.transport.chain import MarkovChain
from xdrift.transport.eigenmodes import Eigenmodes, real_parts
from xdrift.transport.linear_solver import can_reach
from xdrift.transport.states import Cells
from xdrift.types import Array

SMALLEST_BASIN = 0.01
"""The default share of the water that a trap must drain to be more than a trap."""

_SPARE_MODES = 12
_ROUNDS = 12
_SLOWEST_THROUGH_FLOW = 0.95  # A faster mode is narrow because a current sweeps it, not a wall.
_EDGE_OF_TRAP = 0.3  # Of the mode's peak.


@dataclass(frozen=True, eq=False)
class ReducedChain:
    """Some states of a chain, and the slowest modes among them."""

    cells: Cells
    smallest: float
    states: Array
    modes: Eigenmodes
    values: Array
    """The eigenvalues nearest to one."""
    vectors: Array
    """Their right eigenvectors, as columns."""

    @property
    def area(self) -> Array:
        """The water of each of `states`, in km2."""
        return self.cells.area[self.states]

    @property
    def settings(self) -> dict[str, float]:
        """The attributes that tell what a result leaves out."""
        left_out = max(1 - self.area.sum() / self.cells.area.sum(), 0)
        return {"smallest": self.smallest, "share_left_out": float(left_out)}

    @cached_property
    def basis(self) -> Array:
        """What each right vector adds to the slower ones, with unit mean square over the area."""
        weight = np.sqrt(self.area / self.area.sum())[:, None]
        return np.linalg.qr(real_parts(self.values, self.vectors) * weight)[0] / weight

    @property
    def widths(self) -> Array:
        """About the share of the area that each of `basis` stands out over: a basin's own share."""
        return 1 / np.average(self.basis**4, axis=0, weights=self.area)

    def to_map(self, values: Array, fill: float, dim: str | None = None) -> xr.DataArray:
        """As `Cells.to_map`, for values on `states`."""
        everywhere = np.full((*values.shape[:-1], len(self.cells)), fill, float)
        everywhere[..., self.states] = values
        return self.cells.to_map(everywhere, fill, dim)


def without_traps(chain: MarkovChain, count: int, smallest: Any) -> ReducedChain:
    """The chain without the traps among its ``count`` slowest modes.

    A trap drains less than the share ``smallest`` of the water.
    """
    if not (isinstance(smallest, numbers.Real) and 0 <= float(smallest) < 0.5):
        raise DriftError(f"smallest={smallest!r} will not do: give a share from 0 to below 0.5.")
    cells, share = chain.states, float(smallest)
    states = np.flatnonzero(cells.sampled | (not (share and cells.sampled.any())))
    states = states[_reaches_large_component(chain, states, share)]
    for _ in range(_ROUNDS):
        modes = _restricted(chain, states)
        reduced = ReducedChain(cells, share, states, modes, *modes.nearest(count + _SPARE_MODES))
        if not (in_trap := _small_traps(reduced, count)).any():
            return reduced
        states = states[~in_trap]
    warn("Some small traps remain among the slowest modes. Ask for fewer modes.")
    return reduced


def _reaches_large_component(chain: MarkovChain, states: Array, smallest: float) -> Array:
    """Which states lead to a large body of water in which every cell reaches every other."""
    matrix, area = chain.moves.matrix[states][:, states], chain.states.area[states]
    _, body = csgraph.connected_components(matrix, connection="strong")
    is_large = np.bincount(body, area)[body] >= smallest * area.sum()
    return can_reach(matrix, is_large | ~is_large.any())


def _small_traps(reduced: ReducedChain, count: int) -> Array:
    """The states of the narrow modes that come before the last of ``count`` wide ones."""
    is_narrow = (reduced.widths < reduced.smallest) & (
        np.abs(reduced.values) > _SLOWEST_THROUGH_FLOW
    )
    narrow = np.abs(reduced.basis[:, is_narrow & (np.cumsum(~is_narrow) < count)])
    return (narrow > _EDGE_OF_TRAP * narrow.max(axis=0)).any(axis=1)


def _restricted(chain: MarkovChain, states: Array) -> Eigenmodes:
    cells, moves = chain.states, chain.moves
    is_left_out = np.ones(len(cells))
    is_left_out[states] = 0
    lost, area = (moves.matrix @ is_left_out)[states], cells.area[states]
    returning = None if moves.escape.any() or not lost.any() else (lost, area / area.sum())
    return Eigenmodes(moves.matrix[states][:, states], cells.place[:, states], returning)
