"""Monte Carlo maps of the Kullback-Leibler divergence between two mixtures."""

from collections.abc import Iterator
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xdrift.analysis.fields import MapOptions, Statistic, Variable, map_statistic, model_map
from xdrift.analysis.named_models import common_tau, require_model
from xdrift.compute.devices import namespace, random_stream, to_host
from xdrift.density.fitted import Fitted, batches
from xdrift.density.mixture import Mixture
from xdrift.errors import whole_number
from xdrift.types import Array

MOST_SAMPLES = 100_000_000

_DRAWS = 8192  # At a time, which bounds memory however many samples are asked for.
_STREAMS = 64
_POINTS = 1000
_CPU_TERMS, _GPU_TERMS = 2**17, 2**24  # At a time: on a CPU they stay in cache.
_SAMPLES_IN_A_TASK = 2**24


@model_map
def kl_divergence(
    model: Fitted,
    other: Fitted,
    samples: int = 5000,
    *,
    seed: int = 0,
    **options: Unpack[MapOptions],
) -> xr.DataArray:
    r"""Map the Kullback-Leibler divergence KL(this model ‖ ``other``), by Monte Carlo.

    It is the information lost by using ``other`` in place of this model: 0 where they agree.

    Parameters
    ----------
    other : TransitionModel
        A model of the same ``tau``.
    samples : int, default 5000
        Displacements drawn from this model at each point.
    seed : int, default 0
        A point's value depends on this and on its position, not on the grid around it.

    Returns
    -------
    xarray.DataArray
        Lazy, in nats, with its ``standard_error`` as a lazy coordinate. The estimate is unbiased,
        so it can dip just below zero where the models nearly agree.

    Notes
    -----
    With :math:`M` displacements drawn from this model's density :math:`p`,

    .. math:: D(p \| q) \approx \frac{1}{M} \sum_m \log \frac{p(\Delta X_m)}{q(\Delta X_m)}.

    References
    ----------
    Brolly, M. T. (2023). Inferring ocean transport statistics with probabilistic neural networks.
    arXiv:2303.11480.

    Examples
    --------
    >>> slow = xdrift.tutorial.random_walks_truth(diffusivity=1000)
    >>> fast = xdrift.tutorial.random_walks_truth(diffusivity=2000)
    >>> round(float(slow.kl_divergence(fast, lon=-40, lat=30)), 1)
    0.2
    """
    common_tau({"this model": model, "the other": require_model(other, "other")})
    names = "kl_divergence", "Kullback-Leibler divergence"
    field = _divergence_map(*names, samples, seed, model, other, **options)
    return field.assign_attrs(
        {f"other_{k}": v for k, v in other.settings.items() if k != "tau_days"}
    )


@model_map
def non_gaussianity(
    model: Fitted, samples: int = 5000, *, seed: int = 0, **options: Unpack[MapOptions]
) -> xr.DataArray:
    """Map the divergence of the displacement from the Gaussian of the same mean and covariance.

    Parameters
    ----------
    samples, seed : int
        As for `kl_divergence`.

    Returns
    -------
    xarray.DataArray
        Lazy, in nats, with its ``standard_error`` as a lazy coordinate. It is 0 for a Gaussian.

    Notes
    -----
    This is `kl_divergence` from the Gaussian that has the same mean and covariance.

    References
    ----------
    Brolly, M. T. (2023). Inferring ocean transport statistics with probabilistic neural networks.
    arXiv:2303.11480.

    Examples
    --------
    >>> model = xdrift.tutorial.global_model()
    >>> jet, gyre = (model.non_gaussianity(lon=x, lat=y) for x, y in [(-74.5, 34.85), (-100, -30)])
    >>> bool(jet > gyre)
    True
    """
    return _divergence_map("non_gaussianity", "non-Gaussianity", samples, seed, model, **options)


def monte_carlo_kl(
    samples: int, seed: int, lon: Array, lat: Array, p: Mixture, q: Mixture | None = None
) -> tuple[Array, Array]:
    """KL(p ‖ q) at each point and its standard error. By default q is p's matched Gaussian."""
    xp = namespace(lon)
    p = p.astype("f8")
    frame = p.matched_gaussian()
    p, q = _whitened(p, frame), _whitened(frame if q is None else q.astype("f8"), frame)
    p, q = p.astype("f4"), q.astype("f4")
    terms = (_CPU_TERMS if xp is np else _GPU_TERMS) // max(len(p.log_weight), len(q.log_weight))
    at_once = max(terms // min(lon.size, _POINTS), 1)

    total, squares = xp.zeros((2, lon.size))
    for noise, rows in _noise(samples, seed, to_host(lon), to_host(lat)):
        noise, rows = xp.asarray(np.ascontiguousarray(noise.T)), xp.asarray(rows)
        for points in batches(lon.size, _POINTS):
            own, other = p.take(points), q.take(points)
            for draws in batches(len(noise), at_once):
                x, y = own.from_noise(*(noise[draws].take(row[points], axis=1) for row in rows))
                ratio = (own.log_prob(x, y) - other.log_prob(x, y)).astype("f8")
                total[points] += ratio.sum(axis=0)
                squares[points] += (ratio * ratio).sum(axis=0)
    mean = total / samples
    return mean, xp.sqrt(xp.maximum(squares / samples - mean**2, 0) / (samples - 1))


def _divergence_map(
    name: str, long_name: str, samples: int, seed: int, *models: Fitted, **options: Any
) -> xr.DataArray:
    samples = whole_number(samples, "samples", least=2, most=MOST_SAMPLES)
    seed = whole_number(seed, "seed", least=0)
    variables = {
        name: Variable(f"{long_name} in nats", "1", "divergence"),
        "standard_error": Variable(f"Monte Carlo standard error of the {long_name} in nats", "1"),
    }
    chunk = min(max(_SAMPLES_IN_A_TASK // samples, 1), Statistic.chunk)
    statistic = Statistic(partial(monte_carlo_kl, samples, seed), variables, chunk, work=samples)
    result = map_statistic(statistic, *models, **options).set_coords("standard_error")
    return result[name].assign_attrs(samples=samples, seed=seed)


def _noise(samples: int, seed: int, lon: Array, lat: Array) -> Iterator[tuple[Array, Array]]:
    """Yield rows of random numbers, and the uniform and two normal rows that each point uses.

    Drawing anew for every point would cost more than the rest of the job. Each point instead
    picks its three rows from 64 of each kind, by a hash of its position.
    """
    key = (np.round(lon * 1e6) * 2**28 + 2**56).astype("u8") + np.round(lat * 1e6 + 1e8).astype(
        "u8"
    )
    for _ in range(2):
        key = (key ^ (key >> 31)) * np.uint64(0x9E3779B97F4A7C15)
    picks = [(key >> (40 + 8 * kind)) % _STREAMS + kind * _STREAMS for kind in range(3)]
    used, rows = np.unique(np.concatenate(picks), return_inverse=True)
    streams = {row: random_stream(np, seed, row) for row in used.tolist()}
    draws = [rng.random if row < _STREAMS else rng.standard_normal for row, rng in streams.items()]
    for done in range(0, samples, _DRAWS):
        count = min(_DRAWS, samples - done)
        yield np.stack([draw(count, dtype=np.float32) for draw in draws]), rows.reshape(3, -1)


def _whitened(mixture: Mixture, frame: Mixture) -> Mixture:
    """``mixture`` in the coordinates that make ``frame`` a standard normal. KL is unchanged."""
    mean_x = (mixture.mean_x - frame.mean_x) / frame.scale_x
    scale_x = mixture.scale_x / frame.scale_x
    return Mixture(
        mixture.log_weight,
        mean_x,
        (mixture.mean_y - frame.mean_y - frame.shear * mean_x) / frame.scale_y,
        scale_x,
        (mixture.shear - frame.shear * scale_x) / frame.scale_y,
        mixture.scale_y / frame.scale_y,
    )
