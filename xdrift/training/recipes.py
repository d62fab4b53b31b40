"""The two recipes: what network to start from, and how to train it."""

import dataclasses
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from xdrift.density.features import FeatureGrid, Frame, PlainPosition, SpherePosition
from xdrift.density.inputs import NOTHING, Inputs
from xdrift.density.network import Network
from xdrift.geo.grid import Box
from xdrift.geo.sphere import KM_PER_DEGREE, Array, unit_vectors
from xdrift.training.examples import Examples, thinned
from xdrift.training.smoothing import supported_length

UNTIL_STOPPED = 2**62

_HIDDEN = (64, 64)
_JITTER = 0.75  # Of the cross-validated length, since the noise has heavier tails than the kernel.
_MEMBER_JITTER = 0.45  # Averaging the members removes noise, so each can afford more detail.
_LEVELS = 4
_FEATURES = 4
_MOST_NODES = 100_000
_SUMMARY_PAIRS = 400_000


@dataclass(frozen=True)
class Choices:
    """What a user may set in place of a recipe's own choice."""

    members: int = 1
    components: int | None = None
    smoothing: float | None = None
    steps: int | None = None
    batch_size: int | None = None
    learning_rate: float | None = None
    patience: int | None = None


@dataclass(frozen=True)
class Plan:
    """How a network is trained."""

    steps: int
    batch_size: int
    learning_rate: float
    check_every: int
    """Steps between looks at the held-out drifters."""
    patience: int
    """Steps without a better held-out loss that end the fit."""
    cosine: bool = False
    weight_decay: float = 0.0
    grid_decay: float = 0.0
    averaging: int = 1
    """The model is a moving average of the weights over about so many steps."""
    jitter: float = 0.0
    """The typical noise on the starts at which the feature grid is read, in degrees of latitude."""
    smooth_jitter: float = 1.0
    """The share of that noise which the smooth position inputs get."""
    levels: int = 0
    """The feature grid is learned as so many grids, each half as fine as the one before."""
    replicas: tuple[float, ...] = (0.0,)
    """Longitude shifts at which the data are repeated."""

    def rates(self, steps: Array) -> Array:
        """The learning rate at each of these steps."""
        if not self.cosine:
            return np.full(len(steps), self.learning_rate)
        warm_up = np.minimum((steps + 1) / (0.02 * self.steps + 1), 1)
        return self.learning_rate * warm_up * (1 + np.cos(np.pi * steps / self.steps)) / 2


class PaperRecipe:
    """The network of Brolly (2023): 690,880 parameters for 32 components."""

    components = 32

    def __init__(self, examples: Examples, choices: Choices) -> None:
        self.examples, self.choices = examples, choices
        self.jitter = (choices.smoothing or 0) / KM_PER_DEGREE

    def start(self, index: Array, rng: np.random.Generator) -> tuple[Network, Plan]:
        """An untrained network for the pairs at ``index``, and its plan."""
        choices, replicas = self.choices, (-360.0, 0.0, 360.0)
        lon, lat, dlon, dlat = self.examples.columns(thinned(index, _SUMMARY_PAIRS, rng))
        position = PlainPosition(
            (float(lon.mean()), float(lat.mean())),
            (math.sqrt(lon.var() + np.var(replicas)), float(lat.std()) or 1.0),
        )
        frame = _frame(lat, dlon, dlat, whiten=False)
        blank = Network(position, None, self.examples.inputs, frame, "tanh", ())
        outputs = 6 * (choices.components or self.components)
        layers = _glorot_layers([_width(blank), 256, 256, 256, 256, 512, 512, outputs], rng)

        batch_size = min(choices.batch_size or 8192, len(replicas) * len(self.examples))
        epoch = math.ceil(len(replicas) * len(index) / batch_size)
        plan = Plan(
            steps=choices.steps or UNTIL_STOPPED,
            batch_size=batch_size,
            learning_rate=choices.learning_rate or 5e-5,
            check_every=min(epoch, 200),
            patience=(choices.patience or 50) * epoch,
            jitter=self.jitter,
            replicas=replicas,
        )
        return dataclasses.replace(blank, layers=layers), plan


class FastRecipe:
    """A small network on learned grids, whose scales and training follow the data."""

    components = 8

    def __init__(self, examples: Examples, choices: Choices) -> None:
        self.examples, self.choices, independent = examples, choices, examples.independent
        everything = np.arange(len(examples), dtype=np.int32)
        most = min(max(_SUMMARY_PAIRS, round(independent)), 1_000_000)
        index = thinned(everything, most, np.random.default_rng(0))
        lon, lat, dlon, dlat = examples.columns(index)
        self.box = Box.around(lon, lat)
        self.squash = max(float(np.cos(np.radians(lat)).mean()), 0.05)
        if choices.smoothing:
            self.jitter = choices.smoothing / KM_PER_DEGREE
        else:
            x, y = _frame(lat, dlon, dlat, whiten=True).standardise(dlon, dlat, lat)
            overlap = max(len(index) / independent, 1)
            share = _JITTER if choices.members == 1 else _MEMBER_JITTER
            self.jitter = share * supported_length(lon, lat, x, y, examples.track[index], overlap)
        vectors = np.array(unit_vectors(lon, lat))
        x, y, z = vectors.mean(axis=1).tolist()
        spread = math.hypot(math.sqrt(vectors.var(axis=1).mean()), math.radians(self.jitter))
        self.position = SpherePosition((x, y, z), spread)

    def start(self, index: Array, rng: np.random.Generator) -> tuple[Network, Plan]:
        """An untrained network for the pairs at ``index``, and its plan."""
        choices = self.choices
        _, lat, dlon, dlat = self.examples.columns(thinned(index, _SUMMARY_PAIRS, rng))
        frame = _frame(lat, dlon, dlat, whiten=True)
        blank = Network(self.position, self._grid(), self.examples.inputs, frame, "silu", ())
        hidden = _glorot_layers([_width(blank), *_HIDDEN], rng)
        bias = _unit_mixture(choices.components or self.components, rng)
        layers = (*hidden, (np.zeros((len(bias), _HIDDEN[-1]), "f4"), bias))

        independent = self.examples.independent
        batch_size = choices.batch_size or (4096 if independent > 50_000 else 2048)
        batch_size = min(batch_size, len(self.examples))
        epoch = math.ceil(len(index) / batch_size)
        steps = max(3 * math.sqrt(independent), 400) * (1 if blank.inputs == Inputs() else 2)
        steps = choices.steps or 100 * round(steps / 100)
        plan = Plan(
            steps=steps,
            batch_size=batch_size,
            learning_rate=choices.learning_rate or 0.02,
            check_every=min(math.ceil(steps / 20), 200),
            patience=choices.patience * epoch if choices.patience else math.ceil(steps / 2),
            cosine=True,
            weight_decay=0.05,
            grid_decay=2.0,
            averaging=math.ceil(steps / 10),
            jitter=self.jitter,
            # Over an ocean they are too smooth to overfit; over a few kernels' width they are not.
            smooth_jitter=min(5 * math.radians(self.jitter) / self.position.spread, 1),
            levels=_LEVELS,
        )
        return dataclasses.replace(blank, layers=layers), plan

    def _grid(self) -> FeatureGrid:
        """Zero features on cells twice the jitter, which is all the detail it leaves."""
        box = self.box.padded(2 * self.jitter / self.squash, 2 * self.jitter)
        width, coarsest = box.width * self.squash, 2 ** (_LEVELS - 1)
        cell = max(2 * self.jitter, math.sqrt(width * box.height / _MOST_NODES))
        rows, columns = (coarsest * math.ceil(x / cell / coarsest) for x in (box.height, width))
        return FeatureGrid(box, np.zeros((rows + 1, columns, _FEATURES * _LEVELS), "f4"))


Recipe: TypeAlias = FastRecipe | PaperRecipe
RECIPES: dict[str, type[Recipe]] = {"fast": FastRecipe, "paper": PaperRecipe}


def _frame(lat: Array, dlon: Array, dlat: Array, *, whiten: bool) -> Frame:
    """Standardise each axis in degrees or, to ``whiten``, the two together in distance."""
    moves = np.array([dlon * Frame(0, 0, 1, 0, 1, whiten).shrinkage(lat), dlat])
    length = np.hypot(*moves)
    if length.any():  # A few wild fixes must not set the scale.
        moves = moves[:, length <= 20 * np.quantile(length[length > 0], 0.9)]
    cov = np.cov(moves) * (1 if whiten else np.eye(2))
    cov += np.eye(2) * (1e-6 * np.mean(moves**2) + 1e-18)
    (scale_x, _), (shear, scale_y) = np.linalg.cholesky(cov).tolist()
    mean_x, mean_y = moves.mean(axis=1).tolist()
    return Frame(mean_x, mean_y, scale_x, shear, scale_y, whiten)


def _width(network: Network) -> int:
    rows = len(network.rows(np.zeros(1), np.zeros(1), NOTHING))
    return rows + (0 if network.grid is None else network.grid.values.shape[-1])


def _glorot_layers(sizes: list[int], rng: np.random.Generator) -> tuple[tuple[Array, Array], ...]:
    return tuple(
        (
            rng.uniform(-1, 1, (outputs, inputs)).astype("f4") * math.sqrt(6 / (inputs + outputs)),
            np.zeros((outputs, 1), "f4"),
        )
        for inputs, outputs in pairwise(sizes)
    )


def _unit_mixture(components: int, rng: np.random.Generator) -> Array:
    """Output biases for unlike components whose mixture has zero mean and unit covariance.

    Training so starts from the best uniform Gaussian, and has to earn every departure from it.
    """
    zeros = np.zeros(components)
    angle = 2 * np.pi * rng.permutation(components) / components
    radius = 0.4 if components > 2 else 0.0
    scale = np.exp(np.linspace(-0.6, 0.2, components))
    log_scale = np.log(scale * math.sqrt((1 - radius**2 / 2) / np.mean(scale**2)))
    parts = [zeros, radius * np.cos(angle), radius * np.sin(angle), log_scale, zeros, log_scale]
    return np.concatenate(parts).astype("f4")[:, None]
