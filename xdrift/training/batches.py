"""Training batches, each a pure function of the seed and the step, so that a fit can resume."""

import math

import numpy as np

from xdrift.density.features import extra_rows
from xdrift.density.inputs import Given
from xdrift.density.network import Network
from xdrift.geo.sphere import Array
from xdrift.training.examples import Examples
from xdrift.training.recipes import Plan

_FORGET = 0.25
"""The share of pairs for which each extra input is hidden, to teach the average over it."""
_JITTER_SPREAD = 0.8
"""The noise's size is log-normal, so a pair informs its own spot most, and far ones a little."""
_SEASON_JITTER = 0.02  # Of a year: a week keeps a date from naming a drifter.


class Batches:
    """Shuffled passes over some of the examples, in the form that the graph takes."""

    def __init__(
        self, examples: Examples, index: Array, network: Network, plan: Plan, seed: tuple[int, ...]
    ) -> None:
        self.examples, self.index, self.network, self.plan = examples, index, network, plan
        self.seed = seed
        self.size = len(index) * len(plan.replicas)
        self.steps_per_epoch = math.ceil(self.size / plan.batch_size)
        self._shuffled: tuple[int, Array] = (-1, None)

    def draw(self, steps: range) -> Array:
        """Batches for these steps, of shape (steps, rows, batch size). See `encode` for the rows.

        A pass is cut into nearly equal batches, which are filled up with pairs of no weight.
        """
        chosen = np.zeros((len(steps), self.plan.batch_size), np.int64)
        weight = np.zeros(chosen.shape, "f4")
        for row, step in enumerate(steps):
            epoch, number = divmod(step, self.steps_per_epoch)
            start, stop = (n * self.size // self.steps_per_epoch for n in (number, number + 1))
            chosen[row, : stop - start] = self._order(epoch)[start:stop]
            weight[row, : stop - start] = 1 / (stop - start)
        replica, place = np.divmod(chosen.ravel(), len(self.index))
        index = self.index[place]
        columns = self.examples.columns(index)
        columns[0] += np.take(self.plan.replicas, replica)

        rng = np.random.default_rng([*self.seed, 0, steps.start])
        noise: Array = np.zeros((2, 1))
        if self.plan.jitter:
            noise = rng.standard_normal((3, len(index)), "f4")
            noise = noise[:2] * (self.plan.jitter * np.exp(_JITTER_SPREAD * noise[2]))
            noise[0] /= self.network.frame.shrinkage(columns[1].astype("f4"))
        given = _partly_hidden(self.examples.given.take(index), rng)
        rows = encode(self.network, columns, given, weight.ravel(), noise, self.plan.smooth_jitter)
        return rows.reshape(len(rows), *chosen.shape).swapaxes(0, 1)

    def _order(self, epoch: int) -> Array:
        if self._shuffled[0] != epoch:
            order = np.arange(self.size, dtype=np.int32 if self.size < 2**31 else np.int64)
            np.random.default_rng([*self.seed, 1, epoch]).shuffle(order)
            self._shuffled = epoch, order
        return self._shuffled[1]


def encode(
    network: Network,
    columns: Array,
    given: Given,
    weight: Array,
    noise: Array = (0.0, 0.0),
    smooth_share: float = 1.0,
) -> Array:
    """Rows of float32: the weight, the standardised x and y, two grid fractions, the inputs.

    ``columns`` are lon, lat, dlon and dlat; ``noise``, in degrees, is added to the first two.
    """
    lon, lat, dlon, dlat = columns
    target = network.frame.standardise(*(array.astype("f4") for array in (dlon, dlat, lat)))
    fractions = [weight, weight]
    if network.grid is not None:
        fractions = network.grid.fractions(lon + noise[0], lat + noise[1])
    position = network.position.rows(lon + smooth_share * noise[0], lat + smooth_share * noise[1])
    extra = extra_rows(network.inputs, given, network.frame, lat)
    return np.stack([weight, *target, *fractions, *position, *extra], dtype="f4")


def _partly_hidden(given: Given, rng: np.random.Generator) -> Given:
    """Hide inputs at random: all of them for some pairs, and each by itself for others."""
    groups = [g for g in (given.past, given.season, *given.covariates.values()) if g is not None]
    if not groups:
        return given
    count = groups[0].shape[-1]
    all_hidden = rng.random(count, "f4") < _FORGET

    def hide(values: Array) -> Array:
        alone = len(groups) > 1 and rng.random(count, "f4") < _FORGET / 2
        return np.where(all_hidden | alone, np.nan, values)

    past, season = given.past, given.season
    if past is not None:
        # A release knows one step, then two, and so on, so those cases are taught as well.
        known = np.where(rng.random(count, "f4") < _FORGET, rng.integers(len(past), size=count), 99)
        past = hide(np.where(np.arange(len(past))[:, None, None] > known, np.nan, past))
    if season is not None:
        season = hide(season + _SEASON_JITTER * rng.standard_normal(count, "f4"))
    return Given(past, season, {name: hide(values) for name, values in given.covariates.items()})
