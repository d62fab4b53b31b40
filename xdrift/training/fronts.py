"""Where a coarse map changes quickly, as across a current, and so where a finer one may help.

There the finer kernel is also stretched along the front, which averages more drifters without
blurring it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from xdrift.training.kernel_sums import Lattice
from xdrift.types import Array

_HALF_ACTIVE = 0.2  # The squared change from node to node, in standard deviations.
_NEIGHBOURHOOD = 1.2  # Coarse cells.
_LENGTH = 3.0  # The standard deviation of a fully stretched kernel, in its widths.
_STEPS = 1.5 * np.array([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5])
_ENOUGH_VISITS = 40.0  # With many more than this, stretching would only add bias.


class MomentMap(NamedTuple):
    """The local moments at the nodes of a lattice."""

    lattice: Lattice
    values: Array
    """Shape (nodes, moments)."""


@dataclass(frozen=True, eq=False)
class Fronts:
    """The fronts at the nodes of a lattice."""

    activity: Array
    """From 0, where the coarse map is flat, to 1."""
    stretched: Array
    """The nodes whose kernel is stretched."""
    neighbours: Array
    """Shape (steps, stretched): the nodes along the front from each of those."""
    weights: Array

    @classmethod
    def of(cls, coarser: MomentMap, fine: Lattice, visits: Array) -> Self:
        """Find them in the ``coarser`` moments, given the visits at the ``fine`` nodes."""
        xx, xy, yy = coarser.lattice.resampled(_structure_tensor(*coarser), fine).T
        change = xx + yy
        activity = change**2 / (change**2 + _HALF_ACTIVE**2)
        straightness = ((xx - yy) ** 2 + 4 * xy**2) / (change**2 + 1e-12)
        length = _LENGTH * activity * straightness / (1 + visits / _ENOUGH_VISITS)
        # Near a pole, rows of nodes curve too much for a straight line to be drawn through them.
        is_straight = (90 - np.abs(fine.lat) > 3 * _STEPS[-1] * fine.width).repeat(fine.columns)
        nodes = np.flatnonzero((length > 0.7) & (visits > 1e-3) & is_straight)

        across = np.arctan2(2 * xy[nodes], (xx - yy)[nodes]) / 2
        steps = _STEPS[:, None] * fine.width
        row, column = np.divmod(nodes, fine.columns)
        column = np.rint(column - steps * np.sin(across) / fine.east_spacing[row]).astype(int)
        row = np.rint(row + steps * np.cos(across) / fine.north_spacing).astype(int)
        neighbours = row.clip(0, fine.rows) * fine.columns + column % fine.columns
        weights = np.exp(-((_STEPS[:, None] / length[nodes]) ** 2) / 2).astype("f4")
        return cls(activity, nodes, neighbours, weights)

    def stretch(self, sums: Array) -> Array:
        """Add to sums of shape (nodes, fields) those along the front, in place."""
        along = zip(self.neighbours, self.weights, strict=True)
        sums[self.stretched] += sum(
            sums.take(nodes, 0) * weight[:, None] for nodes, weight in along
        )
        return sums


def _structure_tensor(lattice: Lattice, moments: Array) -> Array:
    """The products xx, xy and yy of the moments' gradients, summed and then smoothed."""
    moments = moments.reshape(*lattice.shape, -1)
    scale = np.ones_like(moments)
    scale[..., :2] = np.exp(-moments[..., 2:3])
    east = (np.roll(moments, -1, 1) - np.roll(moments, 1, 1)) * scale / 2
    east *= (lattice.width / np.maximum(lattice.east_spacing, lattice.width / 10))[:, None, None]
    north = (
        np.asarray(np.gradient(moments, axis=0)) * scale * (lattice.width / lattice.north_spacing)
    )
    products = [(a * b).sum(axis=-1) for a, b in ((east, east), (east, north), (north, north))]
    tensor = np.stack(products, axis=-1, dtype="f4")
    return ndimage.gaussian_filter(tensor, _NEIGHBOURHOOD, mode=("nearest", "wrap"), axes=(0, 1))
