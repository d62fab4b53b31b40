"""From the sums at each scale to the `LocalStatistics` of any set of folds."""

from dataclasses import dataclass

import numpy as np

from xdrift.density.features import FeatureGrid
from xdrift.density.local_statistics import (
    DETAILS,
    LEAST_SHRINKAGE,
    MOMENTS,
    LocalStatistics,
    ScaleGrid,
    strength_at,
    trust,
)
from xdrift.geo.grid import Box
from xdrift.geo.sphere import Array
from xdrift.training.fronts import Fronts
from xdrift.training.kernel_sums import Lattice
from xdrift.training.shrinkage import Gaussian, refined_slopes

_READ = 5  # The network reads so many scales. The coarsest stands for all coarser ones too.
_GRIDS = 3  # The finest scales have a grid each, and the others share one.
_QUANTA = (2.0**-8, 2.0**-6)  # Of the shared grid, and of the finer ones, which count for less.


@dataclass(frozen=True, eq=False)
class Scale:
    """The sums at one kernel width, and the weight that the coarser scales have against them."""

    lattice: Lattice
    sums: Array
    """Shape (folds, nodes, fields)."""
    fronts: Fronts
    strengths: Array
    """In visits, for the mean and the covariance (rows), away from fronts and in them."""
    slope_strengths: Array | None = None
    """For each regressor, if the sums include theirs."""

    def refine(self, coarser: FeatureGrid, included: Array) -> tuple[Array, Array, Array]:
        """At each node: the moments, this scale's details, and the sums of the included folds."""
        sums = np.tensordot(included.astype("c8"), self.sums, 1)
        moments = coarser.at(*self.lattice.nodes)
        seen = np.flatnonzero(sums[:, 0].real > 1e-2)
        near, prior = sums[seen, :5], Gaussian.of_moments(moments[seen])
        visits, activity = near[:, :1].real, self.fronts.activity[seen, None]
        strength = strength_at(activity, *self.strengths.T)
        least = np.minimum(strength, LEAST_SHRINKAGE)
        change = prior.with_mean(near, least[:, 0]).with_spread(near, least[:, 1]).moments()
        change -= prior.moments()
        moments[seen] += change * trust(visits, strength).repeat([2, 3], axis=1)
        shape = Gaussian.of_moments(moments[seen]).shape(near)
        details = np.zeros((len(moments), DETAILS), "f4")
        details[seen] = np.hstack([change, np.log1p(visits), shape, activity])
        return moments, details, sums


@dataclass(frozen=True, eq=False)
class Scales:
    """The sums of each fold at every scale that is used, from the coarsest to the finest."""

    unit: float
    overall: Array
    """Shape (folds, fields): the sums over everywhere."""
    scales: tuple[Scale, ...]
    regressors: int

    def statistics(self, included: Array) -> LocalStatistics:
        """The statistics of the folds for which ``included`` is 1."""
        overall = Gaussian.of_sums(included @ self.overall).moments()
        coarser, slopes = uniform(overall), uniform(np.zeros(3 * self.regressors))
        first_read, first_grid = (max(len(self.scales) - count, 0) for count in (_READ, _GRIDS))
        waiting: list[FeatureGrid] = []
        grids: list[ScaleGrid] = []
        for number, scale in enumerate(self.scales):
            lattice = scale.lattice
            moments, details, sums = scale.refine(coarser, included)
            coarser = lattice.grid(moments)
            if number == first_read:
                details[:, :MOMENTS] = moments - overall
            new_slopes = []
            if scale.slope_strengths is not None:
                before = slopes.at(*lattice.nodes)
                after = refined_slopes(
                    before.reshape(len(before), -1, 3),
                    sums,
                    Gaussian.of_moments(moments),
                    scale.slope_strengths,
                ).reshape(before.shape)
                slopes, new_slopes = lattice.grid(after), [after - before if grids else after]
            if first_read <= number < first_grid:
                waiting.append(lattice.grid(details))
            elif number >= first_grid:
                parts = [*(grid.at(*lattice.nodes) for grid in waiting), details]
                quantum = _QUANTA[bool(grids)]
                values = np.rint(np.hstack(parts + new_slopes) / quantum).clip(-32767, 32767)
                grids.append(ScaleGrid(lattice.grid(values.astype(np.int16)), quantum, len(parts)))
                waiting = []
        strengths = np.array([scale.strengths for scale in self.scales[first_read:]], "f4")
        strengths = strengths.reshape(-1, 2, 2, 1)
        strengths[:1] = 1  # These details are whole already.
        return LocalStatistics(
            self.unit, tuple(overall.tolist()), tuple(grids), strengths, self.regressors
        )


def uniform(values: Array) -> FeatureGrid:
    """A grid with the same values everywhere."""
    return FeatureGrid(Box(), np.tile(values.astype("f4"), (2, 1, 1)))
