"""`MultiscaleNetwork` for one particle at a time, with no memory and no covariates.

Each function names the array code that it follows, and tests hold the two together.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from xdrift.compute.kernels import dot, exp, f4, inlined, matmul, tanh
from xdrift.density.features import _BOUND, _EQUATORIAL_BAND
from xdrift.density.local_statistics import DETAILS, LEAST_SHRINKAGE, MOMENTS
from xdrift.density.multiscale import _DETAIL_GAIN, MultiscaleNetwork
from xdrift.density.network import LARGEST_LOG_SCALE, LEAST_SCALE
from xdrift.geo.land_kernel import wrapped
from xdrift.geo.sphere import Array

_HARMONICS = 2
_REGRESSORS = 3 * _HARMONICS  # A cosine, a sine, and whether the date is known.
_PLACE_INPUTS, _INPUTS_OF_A_SCALE = 9, 10


class Packed(NamedTuple):
    """A network as a fixed number of arrays, which is what a kernel can be given."""

    nodes: Array
    """The values of all the grids, one after another."""
    layouts: Array
    """For each grid: where it begins, its rows, columns and features, and how many are details."""
    frames: Array
    """For each grid: middle, 1 / width, last share of the width, south, 1 / height, quantum."""
    strengths: Array
    """Shape (scales, 2, 2): the strength in quiet water, and the log of its ratio at a front."""
    overall: Array
    unit: float
    slope_sets: int
    first: Array
    """Shape (inputs, width)."""
    later: Array
    """Shape (layers - 1, width, width)."""
    biases: Array
    logits: Array
    """Shape (width, components)."""
    outputs: Array
    """Shape (components, outputs, width). Only the component that is drawn is worked out."""
    output_biases: Array

    @classmethod
    def of(cls, network: MultiscaleNetwork) -> Self | None:
        """Pack a network, or give None if the kernel cannot run it."""
        statistics, (*hidden, (weight, bias)) = network.statistics, network.layers
        if network.inputs.memory or network.inputs.covariates or not statistics.grids:
            return None
        if len({len(bias) for _, bias in hidden}) != 1:
            return None
        layouts, frames, start = [], [], 0
        for each in statistics.grids:
            box, values = each.grid.box, each.grid.values
            last = 1 - 1e-6 if each.grid.periodic else 1 - 1 / values.shape[1]
            middle = (box.west + box.east) / 2
            layouts.append([start, *values.shape, DETAILS * each.scales])
            frames.append([middle, 1 / box.width, last, box.south, 1 / box.height, each.quantum])
            start += values.size
        sets = sum(row[3] - row[4] for row in layouts) // (3 * _REGRESSORS)
        width, each_component = weight.shape[1], 7 + len(statistics.strengths) + _HARMONICS * sets
        quiet, active = statistics.strengths[..., 0].transpose(2, 0, 1)
        outputs = weight.reshape(each_component, -1, width)
        layers = (
            hidden[0][0].T,
            np.reshape([weight.T for weight, _ in hidden[1:]], (-1, width, width)),
            [bias[:, 0] for _, bias in hidden],
            outputs[0].T,
            outputs.transpose(1, 0, 2),
            bias.reshape(each_component, -1).T,
        )
        return cls(
            np.concatenate([each.grid.values.ravel() for each in statistics.grids]),
            np.array(layouts, np.int64),
            np.array(frames, float),
            np.stack([quiet, np.log(active / quiet)], axis=-1, dtype="f4"),
            np.array(statistics.overall, "f4"),
            float(statistics.unit),
            int(sets),
            *(np.array(array, "f4", order="C") for array in layers),
        )

    def scratch_shapes(self, particles: int) -> "Scratch":
        """The shapes of the float32 arrays in which so many particles are worked on."""
        (inputs, width), (components, outputs) = self.first.shape, self.output_biases.shape
        return Scratch(
            (DETAILS * len(self.strengths) + 3 * _REGRESSORS * self.slope_sets,),
            (particles, 5),
            (particles, 2, outputs - 6),
            (particles, inputs),
            (particles, width),
            (particles, width),
            (particles, components),
        )


class Scratch(NamedTuple):
    """Room to work in. All but the first have a row for each particle."""

    local: Array
    frame: Array
    vectors: Array
    inputs: Array
    sums: Array
    hidden: Array
    weights: Array


@inlined
def _interpolate(net: Packed, lon: float, lat: float, local: Array) -> None:
    """`FeatureGrid.at` for each grid: the details of all the scales, and then the slopes."""
    detail, slope = 0, DETAILS * len(net.strengths)
    for g in range(len(net.layouts)):
        layout, frame = net.layouts[g], net.frames[g]
        rows, columns, features, details = layout[1], layout[2], layout[3], layout[4]
        x = min(max(wrapped(lon - frame[0]) * frame[1] + 0.5, 0.0), frame[2]) * columns
        y = min(max((lat - frame[3]) * frame[4], 0.0), 1 - 1e-6) * (rows - 1)
        column, row = int(x), int(y)
        x, y = x - column, y - row
        left = layout[0] + (row * columns + column) * features
        right = left + (1 - columns if column == columns - 1 else 1) * features
        up, quantum = columns * features, frame[5]
        a, b = f4((1 - x) * (1 - y) * quantum), f4(x * (1 - y) * quantum)
        c, d = f4((1 - x) * y * quantum), f4(x * y * quantum)
        for k in range(features):
            # Unsigned indices spare the test for negative ones.
            local[np.uint64(detail + k if k < details else slope + k - details)] = (
                a * f4(net.nodes[np.uint64(left + k)])
                + b * f4(net.nodes[np.uint64(right + k)])
                + c * f4(net.nodes[np.uint64(left + up + k)])
                + d * f4(net.nodes[np.uint64(right + up + k)])
            )
        detail, slope = detail + details, slope + features - details


@inlined
def _trust(net: Packed, scale: int, kind: int, visits: float, front: float) -> float:
    strength = net.strengths[scale, kind, 0] * exp(front * net.strengths[scale, kind, 1])
    return (visits + min(strength, f4(LEAST_SHRINKAGE))) / (visits + strength)


@inlined
def _estimate(net: Packed, local: Array) -> tuple[float, float, float, float, float]:
    """The moments of `LocalStatistics.at`."""
    x, y, log_spread = net.overall[0], net.overall[1], net.overall[2]
    stretch, slant = net.overall[3], net.overall[4]
    for scale in range(len(net.strengths)):
        at = scale * DETAILS
        visits, front = exp(local[at + MOMENTS]) - f4(1), local[at + DETAILS - 1]
        share = _trust(net, scale, 0, visits, front)
        x, y = x + share * local[at], y + share * local[at + 1]
        share = _trust(net, scale, 1, visits, front)
        log_spread += share * local[at + 2]
        stretch, slant = stretch + share * local[at + 3], slant + share * local[at + 4]
    return x, y, log_spread, stretch, slant


@inlined
def _cholesky(log_spread: float, stretch: float, slant: float) -> tuple[float, float, float]:
    """Scale x, shear and scale y of `covariance_of`."""
    radius = math.sqrt(stretch * stretch + slant * slant + f4(1e-6))
    variance, ratio = exp(log_spread + log_spread), exp(radius)
    major, minor = variance * ratio, variance / ratio
    excess = (major - minor) / (radius + radius)
    scale_x = math.sqrt((major + minor) * f4(0.5) + excess * stretch)
    return scale_x, excess * slant / scale_x, variance / scale_x


@inlined
def _whitened(x: float, y: float, factor: tuple) -> tuple[float, float]:
    x /= factor[0]
    return x, (y - factor[1] * x) / factor[2]


@inlined
def _bounded(value: float) -> float:
    return f4(2 * _BOUND) * tanh(value * f4(0.5 / _BOUND))


@inlined
def write_features(
    net: Packed, lon: float, lat: float, season: Array, work: Scratch, row: int
) -> None:
    """`MultiscaleNetwork.features`. ``season`` holds the regressors and then the extra inputs."""
    local, inputs, vectors, frame = work.local, work.inputs[row], work.vectors[row], work.frame[row]
    _interpolate(net, lon, lat, local)
    flow_x, flow_y, log_spread, stretch, slant = _estimate(net, local)
    factor = _cholesky(log_spread, stretch, slant)
    to_pole, radians = f4(math.radians(max(90 - abs(lat), 1e-5))), f4(math.radians(lat))
    east = net.unit / math.sin(to_pole)
    frame[0], frame[1], frame[2] = flow_x * east, flow_y * net.unit, factor[0] * east
    frame[3], frame[4] = factor[1] * net.unit, factor[2] * net.unit

    scales, gain = len(net.strengths), f4(_DETAIL_GAIN)
    mean_x, mean_y = _whitened(flow_x, flow_y, factor)
    speed = math.sqrt(f4(0.25) + mean_x * mean_x + mean_y * mean_y)
    hemisphere = tanh(radians * f4(1 / _EQUATORIAL_BAND))
    inputs[0], inputs[1], inputs[2] = _bounded(mean_x), _bounded(mean_y), math.log(speed + speed)
    inputs[3], inputs[4], inputs[5] = log_spread, stretch, slant
    inputs[6], inputs[7], inputs[8] = math.sin(radians), hemisphere, 1 - hemisphere * hemisphere
    vectors[0, scales], vectors[1, scales] = inputs[0] / 2, inputs[1] / 2
    details = inputs[_PLACE_INPUTS:]
    for n in range(scales):
        at = n * DETAILS
        x, y = _whitened(local[at], local[at + 1], factor)
        vectors[0, n], vectors[1, n] = x, y
        details[n], details[scales + n] = gain * x, gain * y
        details[2 * scales + n] = gain * (x * mean_x + y * mean_y) / speed
        for k in range(3):
            details[3 * (scales + n) + k] = (gain + gain) * local[at + MOMENTS + 1 + k]
            details[3 * (2 * scales + n) + k] = gain * local[at + 2 + k]
        details[9 * scales + n] = local[at + MOMENTS] * f4(0.5) - f4(1)
    for k in range(3 * scales):
        details[k] = _bounded(details[k])

    rest = details[_INPUTS_OF_A_SCALE * scales :]
    at = _write_slopes(net, local[DETAILS * scales :], season, factor, rest, vectors)
    steps_to_pole = to_pole / (factor[2] * math.radians(net.unit))
    rest[at] = math.copysign(1 / (1 + steps_to_pole * steps_to_pole / 4), lat)
    for k in range(len(season) - _REGRESSORS):
        rest[at + 1 + k] = season[_REGRESSORS + k]


@inlined
def _write_slopes(
    net: Packed, slopes: Array, season: Array, factor: tuple, inputs: Array, vectors: Array
) -> int:
    """What the season adds to the local mean and variance. Gives the number of inputs written."""
    effects = _HARMONICS * net.slope_sets
    for n in range(effects):
        harmonic, which = n // net.slope_sets, n % net.slope_sets
        x = y = variance = f4(0)
        for k in range(3 * harmonic, 3 * harmonic + 3):
            at = 3 * (which * _REGRESSORS + k)
            x, y = x + slopes[at] * season[k], y + slopes[at + 1] * season[k]
            variance += slopes[at + 2] * season[k]
        inputs[n], inputs[effects + n] = _whitened(x, y, factor)  # type: ignore[arg-type]
        inputs[2 * effects + n] = variance
        vectors[0, n - effects], vectors[1, n - effects] = inputs[n], inputs[effects + n]
    for k in range(3 * effects):
        inputs[k] = _bounded(f4(2 * _DETAIL_GAIN) * inputs[k])
    return 3 * effects


@inlined
def run_layers(net: Packed, work: Scratch, rows: int) -> None:
    """`forward_pass` as far as the last hidden layer and the components' unnormalised weights."""
    sums, hidden = work.sums[:rows], work.hidden[:rows]
    for layer in range(len(net.biases)):
        if layer:
            matmul(hidden, net.later[layer - 1], sums)
        else:
            matmul(work.inputs[:rows], net.first, sums)
        for row in range(rows):
            for k in range(sums.shape[1]):
                value = sums[row, k] + net.biases[layer, k]
                hidden[row, k] = value / (f4(1) + exp(-value))
    matmul(hidden, net.logits, work.weights[:rows])


@inlined
def normalise_weights(net: Packed, weights: Array) -> None:
    """Turn a row of `run_layers`' weights into probabilities."""
    peak, total = f4(-np.inf), f4(0)
    for k in range(len(weights)):
        weights[k] += net.output_biases[k, 0]
        peak = max(peak, weights[k])
    for k in range(len(weights)):
        weights[k] = exp(weights[k] - peak)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total


@inlined
def _output(net: Packed, component: int, number: int, hidden: Array) -> float:
    return dot(net.outputs[component, number], hidden) + net.output_biases[component, number]


@inlined
def displacement(
    net: Packed, work: Scratch, row: int, component: int, u: float, v: float
) -> tuple[float, float]:
    """The degrees that two normal numbers stand for in a component, as in `forward_pass`."""
    hidden, vectors, frame = work.hidden[row], work.vectors[row], work.frame[row]
    scale_x = exp(min(_output(net, component, 3, hidden), f4(LARGEST_LOG_SCALE))) + LEAST_SCALE
    scale_y = exp(min(_output(net, component, 5, hidden), f4(LARGEST_LOG_SCALE))) + LEAST_SCALE
    x = _output(net, component, 1, hidden) + scale_x * u
    y = _output(net, component, 2, hidden) + scale_y * (_output(net, component, 4, hidden) * u + v)
    for n in range(vectors.shape[1]):
        gate = _output(net, component, 6 + n, hidden)
        x, y = x + gate * vectors[0, n], y + gate * vectors[1, n]
    return frame[0] + x * frame[2], frame[1] + x * frame[3] + y * frame[4]
