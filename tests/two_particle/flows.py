"""Drifters in flows whose two-particle statistics are known."""

import numpy as np

from tests.tracks.builders import build
from xdrift.geo.sphere import KM_PER_DEGREE

STRETCH, MEMORY = 0.15, 0.8 * np.exp(-0.5j)


def tracks(km, hours=24.0, lon=0.0, lat=0.0, first_hour=0.0):
    """From positions east + i north of (lon, lat), of shape (drifters, times)."""
    first = np.broadcast_to(first_hour, len(km))[:, None]
    time = first + hours * np.arange(km.shape[1])
    degrees = km / KM_PER_DEGREE
    x = lon + degrees.real / np.cos(np.radians(lat))
    return build(*zip(time, x, lat + degrees.imag, strict=True))


def separate_pairs(separation, hours=24.0, **place):
    """Pairs with these separations, (pairs, times), of which no two are in the water together."""
    km = np.stack([-separation / 2, separation / 2], axis=1).reshape(-1, separation.shape[1])
    first = np.arange(len(separation)).repeat(2) * hours * (separation.shape[1] + 1)
    return tracks(km, hours, first_hour=first, **place)


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def walkers(count, days, seed=0, diffusivity=100.0):
    """Independent random walks from one point, in daily steps."""
    steps = normal(np.random.default_rng(seed), count, days + 1) * np.sqrt(2 * diffusivity * 0.0864)
    steps[:, 0] = 0
    return steps.cumsum(axis=1)


def strained(start, rate, days):
    """Where points go in the pure strain u = rate x, v = −rate y."""
    return np.outer(start.real, np.exp(rate * days)) + 1j * np.outer(
        start.imag, np.exp(-rate * days)
    )


def stirred(count, steps, seed, start=0.1):
    """Separations that change in proportion to their size, with a memory that turns clockwise.

    Also gives the true log density of each change.
    """
    rng = np.random.default_rng(seed)
    separation = [start * np.exp(2j * np.pi * rng.random(count))]
    velocity, mean, spread, log_density = None, 0, 1.0, []
    for _ in range(steps):
        noise, size = normal(rng, count), STRETCH * abs(separation[-1])
        velocity = mean + spread * noise
        log_density.append(-(abs(noise) ** 2) / 2 - np.log(2 * np.pi * (size * spread) ** 2))
        separation.append(separation[-1] + size * velocity)
        mean, spread = MEMORY * velocity, np.sqrt(1 - abs(MEMORY) ** 2)
    return np.transpose(separation), np.mean(log_density)
