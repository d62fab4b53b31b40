"""A network's trainable weights as one flat vector, which makes an update or a reduction one op."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xdrift.density.features import FeatureGrid
from xdrift.density.network import Network
from xdrift.geo.sphere import Array
from xdrift.training.recipes import Plan


class Moments(NamedTuple):
    """The weights, Adam's two moments, and the weights' moving average."""

    weights: Any
    first: Any
    second: Any
    average: Any

    @classmethod
    def at_rest(cls, weights: Array) -> "Moments":
        """The state before a first step from ``weights``."""
        return cls(weights, np.zeros_like(weights), np.zeros_like(weights), weights)


class Layout:
    """Where the grids' features and each layer's weights and biases lie in the vector.

    In training the features come from several grids, so that coarse ones reach where the data are
    thin. They nest, so a fitted network needs only the finest, with the others interpolated on it.
    """

    def __init__(self, network: Network, levels: int) -> None:
        self.activation = network.activation
        self.grids: list[tuple[int, int]] = []
        """Rows and columns of cells at each level, finest first."""
        self.features = 0
        if network.grid is not None:
            nodes, columns, features = network.grid.values.shape
            self.grids = [((nodes - 1) >> level, columns >> level) for level in range(levels)]
            self.features = features // levels
        self.nodes = [(rows + 1) * columns for rows, columns in self.grids]
        self.shapes = [(sum(self.nodes), self.features)]
        self.shapes += [array.shape for layer in network.layers for array in layer]
        self.sizes = [math.prod(shape) for shape in self.shapes]

    def initial(self, network: Network) -> Array:
        """The vector of an untrained network, whose features are all zero."""
        layers = [array.ravel() for layer in network.layers for array in layer]
        return np.concatenate([np.zeros(self.sizes[0], "f4"), *layers])

    def decay(self, plan: Plan) -> Array:
        """The weight decay of each entry. Biases have none."""
        rates = [plan.grid_decay] + [plan.weight_decay, 0.0] * (len(self.sizes) // 2)
        return np.repeat(np.array(rates, "f4"), self.sizes)

    def unpack(self, parts: list[Any], reshape: Callable[..., Any]) -> tuple[Any, tuple[Any, ...]]:
        """The table of features and the layers, from the vector split by ``sizes``."""
        table, *arrays = map(reshape, parts, self.shapes)
        return table, tuple(zip(arrays[::2], arrays[1::2], strict=True))

    def network(self, blank: Network, vector: Array) -> Network:
        """The network with these weights."""
        table, layers = self.unpack(np.split(vector.copy(), np.cumsum(self.sizes)[:-1]), np.reshape)
        if blank.grid is None:
            return dataclasses.replace(blank, layers=layers)
        parts = zip(np.split(table, np.cumsum(self.nodes)[:-1]), self.grids, strict=True)
        refined = [
            _refined(part.reshape(rows + 1, columns, -1), level)
            for level, (part, (rows, columns)) in enumerate(parts)
        ]
        grid = FeatureGrid(blank.grid.box, np.concatenate(refined, axis=-1))
        return dataclasses.replace(blank, grid=grid, layers=layers)


def _refined(values: Array, times: int) -> Array:
    """Halve the cells ``times`` over, which leaves bilinear interpolation as it was."""
    for _ in range(times):
        values = values.repeat(2, axis=0)
        values = ((values[:-1] + values[1:]) / 2).repeat(2, axis=1)
        values = (values + np.roll(values, -1, axis=1)) / 2
    return values
