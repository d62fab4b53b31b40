"""The published method, written plainly: the paper's network in TFP at float64, and shapely.

Its weights are untrained, which changes nothing about its speed. Each step is a `tf.function`
and the land is prepared, as any careful user would have them.
"""

from itertools import pairwise

import numpy as np
import shapely

from benchmarks.harness import seconds
from xdrift.geo.land import land_polygons
from xdrift.training.backend import tf
from xdrift.training.tfp_distribution import tfd, tfp

BATCH = 8192


class PaperNetwork:
    def __init__(self, components=32):
        rng, self.components = np.random.default_rng(0), components
        self.layers = [
            (
                tf.Variable(rng.normal(0, inputs**-0.5, (inputs, outputs))),
                tf.Variable(np.zeros(outputs)),
            )
            for inputs, outputs in pairwise([2, 256, 256, 256, 256, 512, 512, 6 * components])
        ]

    def __call__(self, positions):
        hidden = positions / [100, 35]
        for weight, bias in self.layers[:-1]:
            hidden = tf.tanh(hidden @ weight + bias)
        outputs = hidden @ self.layers[-1][0] + self.layers[-1][1]
        parts = tf.reshape(outputs[:, self.components :], (-1, self.components, 5))
        factor = tfp.bijectors.FillScaleTriL(tfp.bijectors.Exp(), diag_shift=None)(parts[..., 2:])
        return tfd.MixtureSameFamily(
            tfd.Categorical(outputs[:, : self.components]),
            tfd.MultivariateNormalTriL(parts[..., :2] / 2, factor / 2),
        )


def training_rate(pairs):
    """Pairs a second over six batches, after tracing."""
    network = PaperNetwork()
    weights = [variable for layer in network.layers for variable in layer]
    adam = tf.keras.optimizers.Adam(5e-5)

    @tf.function
    def step(batch):
        with tf.GradientTape() as tape:
            loss = -tf.reduce_mean(network(batch[:, :2]).log_prob(batch[:, 2:]))
        adam.apply_gradients(zip(tape.gradient(loss, weights), weights, strict=True))
        return loss

    some = pairs.isel(pair=np.random.default_rng(0).integers(pairs.sizes["pair"], size=7 * BATCH))
    first, *batches = np.split(np.c_[some.lon, some.lat, some.dlon, some.dlat], 7)
    step(first)
    return 6 * BATCH / seconds(lambda: [step(batch).numpy() for batch in batches])


def diffusivity_rate(points):
    """Points a second."""
    network = PaperNetwork()
    minor = tf.function(lambda batch: tf.linalg.eigvalsh(network(batch).covariance())[:, 0])
    batches = np.split(points[: len(points) // 8100 * 8100], len(points) // 8100)
    minor(batches[0])
    return 8100 * len(batches) / seconds(lambda: [minor(batch).numpy() for batch in batches], 2)


def kl_rate(points):
    """Points a second at 5,000 samples, on a slice of 150 points."""
    many, one = PaperNetwork(), PaperNetwork(1)

    @tf.function
    def divergence(batch):
        p, q = many(batch), one(batch)
        draws = p.sample(5000)
        return tf.reduce_mean(p.log_prob(draws) - q.log_prob(draws), axis=0)

    first, *batches = np.split(points[:200], 4)
    divergence(first)
    return 150 / seconds(lambda: [divergence(batch).numpy() for batch in batches])


def simulation_rate(starts, steps=5):
    """Particle steps a second with end-point rejection, on a slice of a few steps."""
    network, land = PaperNetwork(), land_polygons("110m")
    shapely.prepare(land)
    draw = tf.function(
        lambda batch: network(batch).sample(),
        input_signature=[tf.TensorSpec([None, 2], tf.float64)],
    )

    def run():
        positions = starts.copy()
        for _ in range(steps):
            waiting = np.arange(len(positions))
            for _ in range(100):
                ends = positions[waiting] + draw(positions[waiting]).numpy()
                ends[:, 0] = (ends[:, 0] + 180) % 360 - 180
                on_land = np.array([land.contains(shapely.Point(end)) for end in ends])
                positions[waiting[~on_land]] = ends[~on_land]
                if not (waiting := waiting[on_land]).size:
                    break

    draw(starts)
    return steps * len(starts) / seconds(run)
