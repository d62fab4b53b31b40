"""`MultiscaleNetwork` for a few particles at a time, with no memory and no covariates.

Each function names the array code that it follows, and tests hold the two together. Particles are
the innermost loop wherever they can be, which a CPU vectorises. A GPU's thread has only one.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from xdrift.compute.kernels import dot, exp, f4, inlined, matmul, prefetch, tanh
from xdrift.density.features import _BOUND, _EQUATORIAL_BAND
from xdrift.density.inputs import NOTHING
from xdrift.density.local_statistics import DETAILS, LEAST_SHRINKAGE, MOMENTS
from xdrift.density.multiscale import _DETAIL_GAIN, MultiscaleNetwork
from xdrift.density.network import LARGEST_LOG_SCALE, LEAST_SCALE
from xdrift.geo.land_kernel import wrapped
from xdrift.types import Array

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
        if len({len(bias) for _, bias in hidden}) != 1 or not _is_as_expected(network):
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

    def scratch_shapes(self, particles: int) -> tuple[tuple[int, ...], ...]:
        """The shapes of the `Scratch` arrays for so many particles."""
        (inputs, width), (components, outputs) = self.first.shape, self.output_biases.shape
        return (
            (DETAILS * len(self.strengths) + 3 * _REGRESSORS * self.slope_sets, particles),
            (4, particles),
            (MOMENTS, particles),
            (2, outputs - 6, particles),
            (inputs, particles),
            (particles, width),
            (particles, width),
            (particles, components),
        )


def _is_as_expected(network: MultiscaleNetwork) -> bool:
    """Whether its arrays have the sizes that the kernel, which checks no bounds, relies on."""
    grids, scales = network.statistics.grids, len(network.statistics.strengths)
    shapes = np.array([each.grid.values.shape for each in grids])
    slopes = shapes[:, 2] - [DETAILS * each.scales for each in grids]
    effects = _HARMONICS * slopes.sum() / (3 * _REGRESSORS)
    _, inputs, vectors, _ = network.features(np.zeros(1), np.zeros(1), NOTHING)
    extras = 1 + network.inputs.season * (1 + 2 * _HARMONICS)
    return bool(
        sum(each.scales for each in grids) == scales
        and (shapes[:, :2] > 1).all()
        and (slopes >= 0).all()
        and (network.inputs.season or not effects)
        and all(0 < each.grid.box.width * each.grid.box.height < math.inf for each in grids)
        and len(inputs) == _PLACE_INPUTS + _INPUTS_OF_A_SCALE * scales + 3 * effects + extras
        and vectors.shape[1] == scales + 1 + effects
        and np.isfinite(network.at(np.zeros(1), np.zeros(1)).mean()).all()
    )


class Scratch(NamedTuple):
    """Room to work in. The particle is the last axis up to ``inputs``, and then the first."""

    local: Array
    """The details of all the scales, and then the slopes."""
    place: Array
    """Latitude, the angle to the nearer pole, its sine, and the speed of the whitened mean."""
    frame: Array
    """The local Gaussian: mean x and y, scale x, shear and scale y."""
    vectors: Array
    inputs: Array
    sums: Array
    hidden: Array
    weights: Array


@inlined
def read_statistics(net: Packed, lon: float, lat: float, work: Scratch, p: int) -> None:
    """`FeatureGrid.at` on each grid, for the particle that takes place ``p`` in the scratch."""
    to_pole = f4(math.radians(max(90 - abs(lat), 1e-5)))
    work.place[0, p], work.place[1, p] = math.radians(lat), to_pole
    work.place[2, p] = math.sin(to_pole)
    detail, slope = 0, DETAILS * len(net.strengths)
    for g in range(len(net.layouts)):
        features, details = net.layouts[g, 3], net.layouts[g, 4]
        corners, shares = _corners(net, g, lon, lat)
        _blend(net.nodes, corners, shares, 0, details, work.local[detail:, p])
        _blend(net.nodes, corners, shares, details, features - details, work.local[slope:, p])
        detail, slope = detail + details, slope + features - details


@inlined
def prefetch_statistics(net: Packed, lon: float, lat: float) -> None:
    """Start to load what `read_statistics` will need. The grids are larger than the cache."""
    for g in range(len(net.layouts)):
        corners, _ = _corners(net, g, lon, lat)
        for offset in (0, net.layouts[g, 3], 2 * net.layouts[g, 3] - 1):
            prefetch(net.nodes, corners[0] + offset)
            prefetch(net.nodes, corners[2] + offset)


@inlined
def _corners(net: Packed, g: int, lon: float, lat: float) -> tuple[tuple, tuple]:
    """Where a grid's four nodes around a position begin; its shares east and north; the quantum."""
    layout, frame = net.layouts[g], net.frames[g]
    rows, columns, features = layout[1], layout[2], layout[3]
    x = min(max(wrapped(lon - frame[0]) * frame[1] + 0.5, 0.0), frame[2]) * columns
    y = min(max((lat - frame[3]) * frame[4], 0.0), 1 - 1e-6) * (rows - 1)
    column, row = int(x), int(y)
    left = layout[0] + (row * columns + column) * features
    right = left + (1 - columns if column == columns - 1 else 1) * features
    corners = left, right, left + columns * features, right + columns * features
    return corners, (f4(x - column), f4(y - row), f4(frame[5]))


@inlined
def _blend(nodes: Array, corners: tuple, shares: tuple, first: int, count: int, out: Array) -> None:
    east, north, quantum = shares
    west, south, north = f4(1) - east, (f4(1) - north) * quantum, north * quantum
    for k in range(count):
        # Unsigned indices spare the test for negative ones.
        out[np.uint64(k)] = (
            west * south * f4(nodes[np.uint64(corners[0] + first + k)])
            + east * south * f4(nodes[np.uint64(corners[1] + first + k)])
            + west * north * f4(nodes[np.uint64(corners[2] + first + k)])
            + east * north * f4(nodes[np.uint64(corners[3] + first + k)])
        )


@inlined
def _estimate(net: Packed, work: Scratch, count: int, moments: Array) -> None:
    """The moments of `LocalStatistics.at`."""
    for k in range(MOMENTS):
        _fill(moments[k], net.overall[k], count)
    share = work.place[3]
    for scale in range(len(net.strengths)):
        details = work.local[scale * DETAILS :]
        for kind in range(2):
            quiet, log_ratio = net.strengths[scale, kind, 0], net.strengths[scale, kind, 1]
            for p in range(count):
                visits = exp(details[MOMENTS, p]) - f4(1)
                strength = quiet * exp(details[DETAILS - 1, p] * log_ratio)
                share[p] = (visits + min(strength, f4(LEAST_SHRINKAGE))) / (visits + strength)
            for k in range(2 * kind, MOMENTS if kind else 2):
                for p in range(count):
                    moments[k, p] += share[p] * details[k, p]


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
def _whiten(x: Array, y: Array, work: Scratch, count: int, vector: int) -> None:
    """Divide displacements by the local Gaussian's Cholesky factor, and keep them as a vector."""
    for p in range(count):
        work.vectors[0, vector, p] = white = x[p] / work.frame[2, p]
        work.vectors[1, vector, p] = (y[p] - work.frame[3, p] * white) / work.frame[4, p]


@inlined
def _fill(out: Array, value: float, count: int) -> None:
    for p in range(count):
        out[p] = value


@inlined
def _scale(values: Array, gain: float, out: Array, count: int) -> None:
    for p in range(count):
        out[p] = f4(gain) * values[p]


@inlined
def _bound(rows: Array, count: int) -> None:
    """`bounded`, in place."""
    for k in range(len(rows)):
        for p in range(count):
            rows[k, p] = f4(2 * _BOUND) * tanh(rows[k, p] * f4(0.5 / _BOUND))


@inlined
def write_features(net: Packed, season: Array, work: Scratch, count: int) -> None:
    """`MultiscaleNetwork.features`. ``season`` holds the regressors and then the extra inputs."""
    inputs, frame, place, scales = work.inputs, work.frame, work.place, len(net.strengths)
    _estimate(net, work, count, frame)
    for k in range(2, MOMENTS):
        _scale(frame[k], 1.0, inputs[1 + k], count)
    for p in range(count):
        frame[2, p], frame[3, p], frame[4, p] = _cholesky(frame[2, p], frame[3, p], frame[4, p])
    _write_place(work, count, scales)
    at = _PLACE_INPUTS + _INPUTS_OF_A_SCALE * scales
    at += _write_slopes(net, season, work, count, inputs[at:])
    for p in range(count):
        steps_to_pole = place[1, p] / (frame[4, p] * f4(math.radians(net.unit)))
        nearness = f4(1) / (f4(1) + steps_to_pole * steps_to_pole * f4(0.25))
        inputs[at, p] = math.copysign(nearness, place[0, p])
    for k in range(len(season) - _REGRESSORS):
        _fill(inputs[at + 1 + k], season[_REGRESSORS + k], count)


@inlined
def _write_place(work: Scratch, count: int, scales: int) -> None:
    """`_place_features`, but for the three moments that are taken as they are."""
    inputs, vectors, speed = work.inputs, work.vectors, work.place[3]
    _whiten(work.frame[0], work.frame[1], work, count, scales)
    for p in range(count):
        x, y = inputs[0, p], inputs[1, p] = vectors[0, scales, p], vectors[1, scales, p]
        speed[p] = math.sqrt(f4(0.25) + x * x + y * y)
        inputs[7, p] = hemisphere = tanh(work.place[0, p] * f4(1 / _EQUATORIAL_BAND))
        inputs[8, p] = f4(1) - hemisphere * hemisphere
    for p in range(count):
        inputs[2, p], inputs[6, p] = math.log(speed[p] + speed[p]), math.sin(work.place[0, p])
    rows = inputs[_PLACE_INPUTS:]
    for n in range(scales):
        details = work.local[n * DETAILS :]
        _whiten(details[0], details[1], work, count, n)
        for p in range(count):
            x, y = f4(_DETAIL_GAIN) * vectors[0, n, p], f4(_DETAIL_GAIN) * vectors[1, n, p]
            rows[n, p], rows[scales + n, p] = x, y
            rows[2 * scales + n, p] = (x * inputs[0, p] + y * inputs[1, p]) / speed[p]
        for k in range(3):
            _scale(details[MOMENTS + 1 + k], 2 * _DETAIL_GAIN, rows[3 * (scales + n) + k], count)
            _scale(details[2 + k], _DETAIL_GAIN, rows[3 * (2 * scales + n) + k], count)
        for p in range(count):
            rows[9 * scales + n, p] = details[MOMENTS, p] * f4(0.5) - f4(1)
    _bound(rows[: 3 * scales], count)
    _bound(inputs[:2], count)
    for k in range(2):
        _scale(inputs[k], 0.5, vectors[k, scales], count)


@inlined
def _write_slopes(net: Packed, season: Array, work: Scratch, count: int, rows: Array) -> int:
    """`_slope_features` of the season. Gives the number of ``rows`` that it wrote."""
    effects, scales = _HARMONICS * net.slope_sets, len(net.strengths)
    for n in range(effects):
        harmonic, which = n // net.slope_sets, n % net.slope_sets
        slopes = work.local[DETAILS * scales + 3 * (which * _REGRESSORS + 3 * harmonic) :]
        cosine, sine, known = (
            season[3 * harmonic],
            season[3 * harmonic + 1],
            season[3 * harmonic + 2],
        )
        for k in range(3):
            for p in range(count):
                effect = slopes[k, p] * cosine + slopes[3 + k, p] * sine + slopes[6 + k, p] * known
                rows[k * effects + n, p] = f4(2 * _DETAIL_GAIN) * effect if k == 2 else effect
        _whiten(rows[n], rows[effects + n], work, count, scales + 1 + n)
        for k in range(2):
            _scale(work.vectors[k, scales + 1 + n], 2 * _DETAIL_GAIN, rows[k * effects + n], count)
    _bound(rows[: 3 * effects], count)
    return 3 * effects


@inlined
def run_layers(net: Packed, work: Scratch, count: int) -> None:
    """`forward_pass` as far as the last hidden layer and the components' unnormalised weights."""
    sums, hidden = work.sums[:count], work.hidden[:count]
    for layer in range(len(net.biases)):
        if layer:
            matmul(hidden, net.later[layer - 1], sums)
        else:
            matmul(work.inputs.T, net.first, work.sums)
        for p in range(count):
            for k in range(sums.shape[1]):
                value = sums[p, k] + net.biases[layer, k]
                hidden[p, k] = value / (f4(1) + exp(-value))
    matmul(hidden, net.logits, work.weights[:count])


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
    net: Packed, work: Scratch, p: int, component: int, u: float, v: float
) -> tuple[float, float]:
    """The degrees that two normal numbers stand for in a component, as in `forward_pass`."""
    hidden, vectors, frame = work.hidden[p], work.vectors[:, :, p], work.frame[:, p]
    scale_x = exp(min(_output(net, component, 3, hidden), LARGEST_LOG_SCALE)) + LEAST_SCALE
    scale_y = exp(min(_output(net, component, 5, hidden), LARGEST_LOG_SCALE)) + LEAST_SCALE
    x = _output(net, component, 1, hidden) + scale_x * u
    y = _output(net, component, 2, hidden) + scale_y * (_output(net, component, 4, hidden) * u + v)
    for n in range(vectors.shape[1]):
        gate = _output(net, component, 6 + n, hidden)
        x, y = x + gate * vectors[0, n], y + gate * vectors[1, n]
    east, north = frame[0] + x * frame[2], frame[1] + x * frame[3] + y * frame[4]
    return east * net.unit / work.place[2, p], north * net.unit
