"""From the sums at each scale to the `LocalStatistics` of any set of folds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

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
from xdrift.geo.sphere import KM_PER_DEGREE
from xdrift.training.fronts import Fronts, MomentMap
from xdrift.training.kernel_sums import FIELDS, Lattice, span
from xdrift.training.shrinkage import Gaussian, Regression
from xdrift.types import Array

_READ = 5  # The network reads so many scales. The coarsest stands for all coarser ones too.
_GRIDS = 3  # The finest scales have a grid each, and the others share one.
_NODES_AT_ONCE = 20_000  # Few enough to stay in the cache.
_QUANTA = (2.0**-8, 2.0**-6)  # Of the shared grid, and of the finer ones, which count for less.


class Refinement(NamedTuple):
    """One scale at each of its nodes, for some of the folds."""

    moments: MomentMap
    details: Array
    sums: Array
    mean_share: Array
    """How much of the mean comes from this scale and not from the coarser ones."""


@dataclass(frozen=True, eq=False)
class Scale:
    """The sums at one kernel width, and the weight that the coarser scales have against them."""

    lattice: Lattice
    sums: Array
    """Shape (folds, nodes, fields)."""
    strengths: Array
    """In visits, for the mean and the covariance (rows), away from fronts and in them."""
    slope_sums: Array | None = None
    slope_strengths: Array | None = None
    """The same for each regressor (columns), where the inputs matter little and much."""

    def refine(self, coarser: MomentMap, included: Array) -> Refinement:
        """Add this scale to the ``coarser`` ones, from the folds for which ``included`` is 1."""
        sums = combined(included, self.sums)
        if self.slope_sums is not None:
            sums = np.hstack([sums, combined(included, self.slope_sums)])
        # Fronts are found anew, or they would tell a pair about its own fold.
        fronts = Fronts.of(coarser, self.lattice, sums[:, 0].real)
        fronts.stretch(sums)
        moments = coarser.lattice.resampled(coarser.values, self.lattice)
        details, share = np.zeros((len(sums), DETAILS), "f4"), np.zeros(len(sums), "f4")
        seen = np.flatnonzero(sums[:, 0].real > 1e-2)
        for nodes in np.array_split(seen, 1 + len(seen) // _NODES_AT_ONCE):
            near, before = (
                np.asfortranarray(sums[nodes, :FIELDS]),
                np.asfortranarray(moments[nodes]),
            )
            visits, activity = near[:, 0].real, fronts.activity[nodes]
            strength = strength_at(activity, *self.strengths.T[..., None])
            least = np.minimum(strength, LEAST_SHRINKAGE)
            prior = Gaussian.of_moments(before)
            change = prior.with_mean(near, least[0]).with_spread(near, least[1]).moments()
            change -= prior.moments()
            moments[nodes] = after = before + change * trust(visits, strength)[[0, 0, 1, 1, 1]].T
            shape = Gaussian.of_moments(after).shape(near)
            details[nodes] = np.column_stack([change, np.log1p(visits), shape, activity])
            share[nodes] = visits / (visits + strength[0])
        return Refinement(MomentMap(self.lattice, moments), details, sums, share)


@dataclass(frozen=True, eq=False)
class Scales:
    """The sums of each fold at every scale that is used, from the coarsest to the finest."""

    unit: float
    extent: Box
    overall: Array
    """Shape (folds, fields): the sums over everywhere."""
    scales: tuple[Scale, ...]
    groups: tuple[int, ...]
    """The size of each group of regressors."""

    def flat(self, included: Array) -> MomentMap:
        """The moments of all that is ``included``, on a lattice as wide as the data."""
        lattice = Lattice.around(self.extent, span(self.extent))
        moments = Gaussian.of_sums(included @ self.overall).moments().astype("f4")
        return MomentMap(lattice, np.tile(moments, (math.prod(lattice.shape), 1)))

    def summarise(self, included: Array) -> tuple[LocalStatistics, FeatureGrid]:
        """The statistics of the folds for which ``included`` is 1, and their resolution.

        That is the log of the kernels' width in km, averaged with the share that each one has.
        """
        coarser = self.flat(included)
        overall, size = coarser.values[0], len(coarser.values)
        count = sum(self.groups)
        regression = Regression(np.zeros((size, count, 3), "f4"), np.zeros((size, count), "f4"))
        resolution = np.full((size, 1), math.log(coarser.lattice.width * KM_PER_DEGREE), "f4")
        first_read, first_grid = (max(len(self.scales) - count, 0) for count in (_READ, _GRIDS))
        waiting: list[tuple[Lattice, Array]] = []
        grids: list[ScaleGrid] = []
        for number, scale in enumerate(self.scales):
            lattice = scale.lattice
            moments, details, sums, share = scale.refine(coarser, included)
            resolution = coarser.lattice.resampled(resolution, lattice)
            resolution += share[:, None] * (math.log(lattice.width * KM_PER_DEGREE) - resolution)
            if number == first_read:
                details[:, :MOMENTS] = moments.values - overall
            new_slopes = []
            if scale.slope_strengths is not None:
                flat = (each.reshape(len(each), -1) for each in regression)
                slopes, centres = (coarser.lattice.resampled(each, lattice) for each in flat)
                before = Regression(slopes.reshape(len(sums), count, 3), centres)
                local = Gaussian.of_moments(moments.values)
                regression = before.with_slopes(sums, local, scale.slope_strengths)
                regression = regression.with_centres(sums, share)
                new_slopes = [regression.stored(self.groups)]
                new_slopes[0] -= before.stored(self.groups) if grids else 0
            if first_read <= number < first_grid:
                waiting.append((lattice, details))
            elif number >= first_grid:
                parts = [*(own.resampled(values, lattice) for own, values in waiting), details]
                quantum = _QUANTA[bool(grids)]
                whole = np.rint(np.hstack(parts + new_slopes) / quantum).clip(-32767, 32767)
                grids.append(ScaleGrid(lattice.grid(whole.astype(np.int16)), quantum, len(parts)))
                waiting = []
            coarser = moments
        strengths = np.array([scale.strengths for scale in self.scales[first_read:]], "f4")
        strengths = strengths.reshape(-1, 2, 2, 1)
        strengths[:1] = 1  # These details are whole already.
        statistics = LocalStatistics(
            self.unit, tuple(overall.tolist()), tuple(grids), strengths, count + len(self.groups)
        )
        # Steps of 6% are fine enough for a resolution, and leave little to store.
        return statistics, coarser.lattice.grid((np.rint(16 * resolution) / 16).astype("f2"))


def combined(included: Array, sums: Array) -> Array:
    """The total of the sums, (folds, nodes, fields), of the folds for which ``included`` is 1."""
    return np.tensordot(included.astype("f4"), sums.view("f4"), 1).view("c8")
