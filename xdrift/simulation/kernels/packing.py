"""A `MultiscaleNetwork` as a kernel takes it, and the room that the kernel works in."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from xdrift.compute.cpu_instructions import LANES
from xdrift.compute.kernels import aligned, whole_lanes
from xdrift.density.features import extra_rows
from xdrift.density.inputs import NOTHING, Given, Inputs
from xdrift.density.local_statistics import DETAILS, MOMENTS, regressors
from xdrift.density.multiscale import MultiscaleNetwork, span_edges
from xdrift.types import Array

PLACE_INPUTS, INPUTS_OF_A_SCALE = 9, 10


class Packed(NamedTuple):
    """A network as a fixed number of arrays, which is what a kernel can be given."""

    nodes: Array
    """The 16-bit values of all the grids, one after another, and `LANES` to spare."""
    layouts: Array
    """For each grid: its first value, rows and columns, and the values and details in a node."""
    widest_node: int
    """The most values in a node of any grid."""
    local_values: int
    """The details and slopes of all the grids."""
    frames: Array
    """For each grid: middle, 1 / width, last share of the width, south, 1 / height, quantum."""
    strengths: Array
    """Shape (scales, 2, 2): the strength in quiet water, and the log of its ratio at a front."""
    overall: Array
    unit: float
    slope_sets: int
    groups: Array
    """Where each group of `regressors` begins, and where the last one ends."""
    spans: Array
    """The `span_edges` of the past."""
    first: Array
    """Shape (inputs, width). Units that give 0 bring every layer to one width, in whole `LANES`."""
    later: Array
    """Shape (layers - 1, width, width)."""
    biases: Array
    logits: Array
    """Shape (width, components)."""
    outputs: Array
    """Shape (components, width, outputs). Only the component that is drawn is worked out."""
    output_biases: Array

    @classmethod
    def of(cls, network: MultiscaleNetwork) -> Self | None:
        """Pack a network, or give None if the kernel cannot run it."""
        statistics, (*hidden, (weight, bias)) = network.statistics, network.layers
        sizes = [len(group) for group in regressors(network.inputs, NOTHING, np.zeros(1))]
        if not hidden or not _is_as_expected(network, sizes):
            return None
        nodes: list[Array] = []
        layouts, frames = [], []
        for each in statistics.grids:
            box, values, details = each.grid.box, each.grid.values, DETAILS * each.scales
            last = 1 - 1e-6 if each.grid.periodic else 1 - 1 / values.shape[1]
            middle = (box.west + box.east) / 2
            layouts.append([sum(map(len, nodes)), *values.shape, details])
            frames.append([middle, 1 / box.width, last, box.south, 1 / box.height, each.quantum])
            nodes.append(values.ravel())
        vectors = network.features(np.zeros(1), np.zeros(1), NOTHING).vectors
        quiet, active = statistics.strengths[..., 0].transpose(2, 0, 1)
        outputs = weight.reshape(6 + vectors.shape[1], -1, weight.shape[1])
        width = whole_lanes(max(len(bias) for _, bias in hidden))
        layers = (
            _padded(hidden[0][0].T, hidden[0][0].shape[1], width),
            np.reshape(
                [_padded(each.T, width, width) for each, _ in hidden[1:]], (-1, width, width)
            ),
            [_padded(bias[:, 0], width) for _, bias in hidden],
            _padded(outputs[0].T, width, whole_lanes(outputs.shape[1])),
            _padded(outputs.transpose(1, 2, 0), outputs.shape[1], width, whole_lanes(len(outputs))),
            bias.reshape(len(outputs), -1).T,
        )
        return cls(
            np.concatenate([*nodes, np.zeros(LANES, np.int16)]),
            np.array(layouts, np.int64),
            max(row[3] for row in layouts),
            sum(each.grid.values.shape[2] for each in statistics.grids),
            np.array(frames, float),
            np.stack([quiet, np.log(active / quiet)], axis=-1, dtype="f4"),
            np.array(statistics.overall, "f4"),
            float(statistics.unit),
            int(sum(row[3] - row[4] for row in layouts) // max(3 * sum(sizes), 1)),
            np.cumsum([0, *sizes], dtype=np.int64),
            np.array(span_edges(network.inputs.memory), np.int64),
            *(aligned(np.asarray(array, "f4")) for array in layers),
        )


def _padded(array: Array, *shape: int) -> Array:
    return np.pad(array, [(0, size - own) for size, own in zip(shape, array.shape, strict=True)])


def given_rows(inputs: Inputs, given: Given, count: int) -> Array:
    """Shape (count, rows): the `regressors`, and then the extra inputs but for the past.

    What is unknown is 0, so the rows of a step's season and of a particle's covariates add up.
    """
    like = np.zeros(count)
    rows = [row for group in regressors(inputs, given, like) for row in group]
    rows += extra_rows(replace(inputs, memory=0), given, None, like)  # type: ignore[arg-type]
    return np.array(np.reshape(rows, (len(rows), count)).T, "f4", order="C")


def _is_as_expected(network: MultiscaleNetwork, groups: list[int]) -> bool:
    """Whether its arrays have the sizes that the kernel, which checks no bounds, relies on."""
    grids, scales = network.statistics.grids, len(network.statistics.strengths)
    if not grids:
        return False
    shapes = np.array([each.grid.values.shape for each in grids])
    slopes = shapes[:, 2] - [DETAILS * each.scales for each in grids]
    sets, rest = divmod(slopes.sum(), 3 * sum(groups)) if groups else (0, slopes.sum())
    effects, spans = sets * len(groups), len(span_edges(network.inputs.memory)) - 1
    _, inputs, vectors, _ = network.features(np.zeros(1), np.zeros(1), NOTHING)
    of_place = PLACE_INPUTS + INPUTS_OF_A_SCALE * scales + 3 * effects + 1
    extras = given_rows(network.inputs, NOTHING, 1).size - sum(groups)
    return bool(
        sum(each.scales for each in grids) == scales
        and all(each.grid.values.dtype == np.int16 for each in grids)
        and all(0 < each.grid.box.width * each.grid.box.height < math.inf for each in grids)
        and (shapes[:, :2] > 1).all()
        and (slopes >= 0).all()
        and not rest
        and len(inputs) == of_place + max(6 * spans - 1, 0) + extras
        and vectors.shape[1] == scales + 1 + effects + spans + min(spans, 2)
        and np.isfinite(network.at(np.zeros(1), np.zeros(1)).mean()).all()
    )


class Scratch(NamedTuple):
    """Room to work in. Each particle afloat has a place on the last axis, until ``sums``.

    The first array is int32, and the rest float32.
    """

    afloat: Array
    """The number of the particle in each place."""
    local: Array
    """The details of all the scales, and then the slopes."""
    place: Array
    """Latitude, the angle to the nearer pole, its sine, and the speed of the whitened mean."""
    frame: Array
    """The local Gaussian: mean x and y, scale x, shear and scale y."""
    given: Array
    """The `given_rows`."""
    vectors: Array
    inputs: Array
    weights: Array
    """The probability of each component."""
    drawn: Array
    """A uniform number and two normal ones. The last two then turn into dlon and dlat."""
    outputs: Array
    """Those of the component that was drawn."""
    sums: Array
    hidden: Array
    logits: Array
    products: Array
    """The ``outputs`` before their biases."""
    blended: Array
    """One grid's part of ``local``."""


def scratch_shapes(net: Packed, given: int, particles: int) -> tuple[tuple[int, ...], ...]:
    """The shapes of the `Scratch` arrays, for so many `given_rows` and particles."""
    (inputs, width), (components, outputs) = net.first.shape, net.output_biases.shape
    before = [(), (net.local_values,), (4,), (MOMENTS,), (max(given, 1),)]
    before += [(2, outputs - 6), (inputs,), (components,), (3,), (outputs,)]
    after = width, width, net.logits.shape[1], net.outputs.shape[2], whole_lanes(net.widest_node)
    return *((*shape, particles) for shape in before), *((particles, size) for size in after)
