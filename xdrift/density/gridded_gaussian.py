"""Gaussian displacements whose mean and covariance are constant in each cell of a grid."""

from dataclasses import dataclass
from typing import ClassVar

from xdrift.compute.devices import namespace
from xdrift.density.inputs import NOTHING, Given, Inputs
from xdrift.density.mixture import Covariance, Mixture
from xdrift.density.store import storable
from xdrift.geo.grid import Grid
from xdrift.types import Array


@storable("gridded_gaussian")
@dataclass(frozen=True, eq=False)
class GriddedGaussian:
    """A Gaussian for each cell that had enough pairs, and one more for everywhere else."""

    grid: Grid
    cells: Array
    """The flat numbers, ascending, of the cells that have their own Gaussian."""
    moments: Array
    """Mean x and y, then covariance xx, xy and yy, in degrees: shape (5, cells + 1)."""
    inputs: ClassVar[Inputs] = Inputs()

    def at(self, lon: Array, lat: Array, given: Given = NOTHING) -> Mixture:
        """The Gaussian of each position's cell, as a mixture of one component."""
        place = position_in(self.cells, self.grid.cell(lon, lat))
        x, y, *cov = self.moments[:, None, place]
        return Mixture.from_moments(namespace(x).ones_like(x), x, y, Covariance(*cov))


def position_in(ascending: Array, values: Array) -> Array:
    """Where each of ``values`` is in ``ascending``, or its length for one that is not there."""
    xp, count = namespace(values), len(ascending)
    if not count:
        return xp.zeros_like(values)
    place = xp.minimum(xp.searchsorted(ascending, values), count - 1)
    return xp.where(ascending[place] == values, place, count)
