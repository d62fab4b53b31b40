"""The default recipe: a small network that reads what other drifters did nearby."""

import dataclasses
import math

import numpy as np

from xdrift.density.fitted import batches
from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.local_statistics import regressors
from xdrift.density.multiscale import MultiscaleNetwork
from xdrift.geo.grid import Box
from xdrift.geo.sphere import KM_PER_DEGREE, Array
from xdrift.training.companions import independence
from xdrift.training.cross_validation import CrossValidation, finest_width
from xdrift.training.examples import Examples, thinned
from xdrift.training.folds import FOLDS, Folds
from xdrift.training.kernel_sums import Moves
from xdrift.training.plan import Choices, Lesson, Part, Plan, glorot_layers

_HIDDEN = (64, 64)
_MOST_PAIRS = (2_000_000, 100_000)  # To train the network on, and to stop it. The sums take all.
_SMALL_CLUSTER = 3  # Drifters. The loss discounts only larger ones, as chance meetings are common.
TUNE = dict(lr=8e-3, wd=0.1, steps=5, batch=2048, avg=10, noise=.1, extra=1.5, wl=1)


class FastRecipe:
    """A `MultiscaleNetwork` whose scales, folds and length of training follow the data."""

    components = 8

    def __init__(self, examples: Examples, choices: Choices) -> None:
        self.examples, self.choices = examples, choices
        lon, lat, dlon, dlat = examples.points.T
        self.extent = Box.around(lon, lat)
        move = np.empty(len(examples), "c8")
        move.real, move.imag = dlon * np.cos(np.radians(lat)), dlat
        move = _tamed(move)
        groups = regressors(examples.inputs, examples.given, lon)
        self.regressor_groups = [len(group) for group in groups]
        rows = np.array([row for group in groups for row in group], "f4").reshape(-1, len(lon))
        del groups
        weight = independence(lon, lat, move, examples.track, examples.window, rows)
        self.folds = Folds.of(examples.track, examples.window, weight, examples.tau)
        self.groups = self.folds.group
        self.independent = examples.independent * float(weight.mean())
        self.held_out = min(max(15_000 / self.independent, 0.03), 0.1)
        self.unit = math.hypot(move.std() / math.sqrt(2), 1e-3 * np.abs(move).mean())
        overlap = max(len(examples) / examples.independent, 1)
        move /= self.unit
        self.moves = Moves(lon, lat, move, examples.track, self.groups, None, weight, rows, overlap)

    def lesson(self, copies: Array, rng: np.random.Generator) -> Lesson:
        """An untrained network, and its pairs and plan."""
        choices, is_member = self.choices, self.choices.members > 1
        fold = self.folds.deal(rng)
        moves = dataclasses.replace(
            self.moves,
            fold=np.where(copies > 0, fold, np.int8(FOLDS)),
            weight=self.moves.weight * np.maximum(copies, 1),
        )
        finest = max((choices.smoothing or 0) / KM_PER_DEGREE, finest_width(self.extent))
        # Members get kernels of different widths, so that their spread includes the blur.
        finest *= 2 ** rng.random() if is_member else 1
        validation = CrossValidation(moves, self.folds, self.unit)
        scales = validation.supported(self.extent, finest, self.regressor_groups)
        # A single network's maps use the held-out drifters too, once they have stopped it.
        statistics = scales.statistics(np.r_[np.ones(FOLDS), not is_member])
        self.scales_used = [(s.lattice.width*111, 0,0) for s in scales.scales]
        blank = MultiscaleNetwork(statistics, self.examples.inputs, ())

        rows = len(statistics.at(np.zeros(1), np.zeros(1)))
        parts = []
        for chosen, most in zip((copies > 0, copies == 0), _MOST_PAIRS, strict=True):
            index = thinned(np.flatnonzero(chosen), most, rng)
            parts.append(Part(index, np.minimum(_SMALL_CLUSTER * self.moves.weight[index], 1) * np.maximum(copies[index], 1), np.empty((len(index), rows), "f4")))
        for number in np.unique(fold):
            others = scales.statistics(self.folds.reads[number])
            for part in parts:
                own = np.flatnonzero(fold[part.index] == number)
                for batch in batches(len(own)):
                    index = part.index[own[batch]]
                    part.local[own[batch]] = others.at(moves.lon[index], moves.lat[index]).T

        _, inputs, vectors, _ = blank.features(np.zeros(1), np.zeros(1), NOTHING)
        bias = _unit_mixture(choices.components or self.components, vectors.shape[1], rng)
        hidden = glorot_layers([len(inputs), *_HIDDEN, *[64] * bool(self.examples.inputs.memory)], rng)
        layers = (*hidden, (np.zeros((len(bias), _HIDDEN[-1]), "f4"), bias))
        network = dataclasses.replace(blank, layers=layers)
        return Lesson(network, self._plan(len(parts[0])), self.examples, *parts)

    def _plan(self, pairs: int) -> Plan:
        choices = self.choices
        batch_size = min(choices.batch_size or TUNE["batch"], len(self.examples))
        steps = max(TUNE["steps"] * math.sqrt(self.independent), 300)
        steps *= 1 if self.examples.inputs == Inputs() else TUNE['extra']
        steps = choices.steps or 100 * round(steps / 100)
        epoch = math.ceil(pairs / batch_size)
        return Plan(
            steps=steps,
            batch_size=batch_size,
            learning_rate=choices.learning_rate or TUNE["lr"],
            check_every=min(math.ceil(steps / 20), 200),
            patience=choices.patience * epoch if choices.patience else math.ceil(steps / 2),
            cosine=True,
            input_noise=TUNE['noise'],
            weight_decay=TUNE["wd"],
            averaging=math.ceil(steps / TUNE["avg"]),
        )


def _tamed(move: Array) -> Array:
    """Shorten wild displacements, one of which would spoil the sums for a whole region."""
    length = np.abs(move)
    some = length[:: 1 + len(length) // 400_000]
    usual, rare = np.quantile(some[some > 0] if some.any() else length[length > 0], [0.9, 0.99])
    most = max(10 * usual, 3 * rare)
    return move * (most / np.maximum(length, most)).astype("f4")


def _unit_mixture(components: int, vectors: int, rng: np.random.Generator) -> Array:
    """Output biases for unlike components whose mixture has zero mean and unit covariance.

    Training so starts from the local Gaussian, and has to earn every departure from it.
    """
    zeros = np.zeros(components)
    angle = 2 * np.pi * rng.permutation(components) / components
    radius = 0.4 if components > 2 else 0.0
    scale = np.exp(np.linspace(-0.6, 0.2, components))
    log_scale = np.log(scale * math.sqrt((1 - radius**2 / 2) / np.mean(scale**2)))
    parts = [zeros, radius * np.cos(angle), radius * np.sin(angle), log_scale, zeros, log_scale]
    return np.concatenate(parts + [zeros] * vectors).astype("f4")[:, None]
