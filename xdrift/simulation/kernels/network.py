"""`forward_pass` for the particles in a `Scratch`, and a draw from the mixture that it gives."""

import numpy as np

from xdrift.compute.kernels import exp, f4, fill, inlined, matmul, vecmat
from xdrift.density.network import LARGEST_LOG_SCALE, LEAST_SCALE
from xdrift.simulation.kernels.draw import chosen, hashed, two_normals, two_uniforms, uniform
from xdrift.simulation.kernels.packing import Packed, Scratch
from xdrift.types import Array


@inlined
def run_layers(net: Packed, work: Scratch, count: int) -> None:
    """Go as far as the last hidden layer and the weights of the components."""
    sums, hidden = work.sums, work.hidden
    for layer in range(len(net.biases)):
        if layer:
            matmul(hidden, net.later[layer - 1], sums, count)
        else:
            matmul(work.inputs.T, net.first, sums, count)
        for p in range(count):
            for k in range(sums.shape[1]):
                value = sums[p, k] + net.biases[layer, k]
                hidden[p, k] = value / (f4(1) + exp(-value))
    matmul(hidden, net.logits, work.logits, count)

    weights, peak, total = work.weights, work.drawn[0], work.drawn[1]
    fill(peak, -np.inf, count)
    fill(total, 0.0, count)
    for k in range(len(weights)):
        for p in range(count):
            weights[k, p] = work.logits[p, k] + net.output_biases[k, 0]
            peak[p] = max(peak[p], weights[k, p])
    for k in range(len(weights)):
        for p in range(count):
            weights[k, p] = exp(weights[k, p] - peak[p])
            total[p] += weights[k, p]
    for k in range(len(weights)):
        for p in range(count):
            weights[k, p] /= total[p]


@inlined
def draw_steps(
    net: Packed, keys: Array, step: int, draw: int, work: Scratch, begin: int, end: int
) -> None:
    """Leave a displacement in ``work.drawn`` for the places from ``begin`` to ``end``."""
    places, out, frame = range(np.uint64(begin), np.uint64(end)), work.outputs, work.frame
    pick, x, y = work.drawn[0], work.drawn[1], work.drawn[2]
    for p in places:
        key = hashed(keys[work.afloat[p]], step)
        pick[p] = chosen(work.weights[:, p], uniform(key, draw))
        x[p], y[p] = two_uniforms(key, draw)
    for p in places:
        x[p], y[p] = two_normals(x[p], y[p])
    for p in places:
        vecmat(work.hidden[p], net.outputs[np.uint32(pick[p])], work.products[p])
    for n in range(1, len(out)):
        for p in places:
            out[n, p] = work.products[p, n] + net.output_biases[np.uint32(pick[p]), n]
    for p in places:
        y[p] = out[2, p] + _scale_of(out[5, p]) * (out[4, p] * x[p] + y[p])
    for p in places:
        x[p] = out[1, p] + _scale_of(out[3, p]) * x[p]
    for n in range(len(out) - 6):
        for p in places:
            x[p] += out[6 + n, p] * work.vectors[0, n, p]
            y[p] += out[6 + n, p] * work.vectors[1, n, p]
    for p in places:
        y[p] = (frame[1, p] + x[p] * frame[3, p] + y[p] * frame[4, p]) * f4(net.unit)
        x[p] = (frame[0, p] + x[p] * frame[2, p]) * f4(net.unit) / work.place[2, p]


@inlined
def _scale_of(output: float) -> float:
    return exp(min(output, f4(LARGEST_LOG_SCALE))) + f4(LEAST_SCALE)
