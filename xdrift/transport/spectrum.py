"""The long run: where mass settles, and how fast."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from xdrift.errors import whole_number
from xdrift.transport.chain import DAYS, MarkovChain, cf_attrs
from xdrift.transport.eigenmodes import DENSE_STATES, MOST_MODES, ROUNDING, real_parts
from xdrift.transport.reduced_chain import SMALLEST_BASIN, without_traps
from xdrift.types import Array

_MODES_KEPT_CLEAR = 5  # For the stationary state: a trap that is faster holds little.


def stationary(chain: MarkovChain, *, smallest: float = SMALLEST_BASIN) -> xr.DataArray:
    """Find where an even spread of particles ends up after a very long time.

    In a domain that mass leaves, this is the shape that what remains tends to.

    Parameters
    ----------
    smallest : float, default 0.01
        Leave out cells without data, and traps such as enclosed seas that drain less than this
        share of the water. With 0, every cell is kept.

    Returns
    -------
    xarray.DataArray
        The probability in each cell, on (lat, lon), which sums to one. The attribute
        ``decay_days`` is the e-folding time of the loss from the domain, if there is any.
    """
    reduced = without_traps(chain, _MODES_KEPT_CLEAR, smallest)
    mass, kept = reduced.modes.stationary(reduced.area)
    decay = float(_decay_days(chain, kept))
    attrs = chain.describe(
        "stationary probability in each cell",
        "1",
        decay_days=decay if np.isfinite(decay) else None,
        **reduced.settings,
    )
    return reduced.to_map(mass, 0).assign_attrs(attrs).rename("stationary")


def spectrum(chain: MarkovChain, k: int = 10, *, smallest: float = SMALLEST_BASIN) -> xr.Dataset:
    """Find the ``k`` modes that decay most slowly.

    In a chain of over 300 cells, they are chosen from the ``k`` + 12 eigenvalues nearest to one,
    so a mode that oscillates much faster than it decays can be missed.

    Parameters
    ----------
    k : int, default 10
    smallest : float, default 0.01
        As for `stationary`.

    Returns
    -------
    xarray.Dataset
        On ``mode``, slowest first: ``eigenvalue`` and ``eigenvalue_imag``, its real and imaginary
        parts; the e-folding ``decay_time`` and the ``period`` in days, which may be infinite; and
        on (mode, lat, lon) the ``left`` vector, which shows where mass gathers, and the ``right``
        one, which shows where it comes from. These have a peak of one, and for a conjugate pair
        are the real and the imaginary part.
    """
    k = whole_number(k, "k", most=MOST_MODES)
    reduced = without_traps(chain, k, smallest)
    size = len(reduced.states)
    k = whole_number(k, "k", most=size)
    values, right = (
        reduced.modes.nearest(size) if size <= DENSE_STATES else (reduced.values, reduced.vectors)
    )
    slowest = np.argsort(-np.abs(values).round(12), kind="stable")[:k]
    values, right = values[slowest], right[:, slowest]
    others, left = reduced.modes.nearest(min(int(slowest.max()) + 2, size), left=True)
    left = left[:, linear_sum_assignment(np.abs(values[:, None] - others))[1]]
    with np.errstate(divide="ignore"):
        period = 2 * np.pi * chain.step / np.abs(np.angle(values))

    def pattern(vectors: Array, long_name: str) -> xr.DataArray:
        real = real_parts(values, vectors).T
        peak = np.maximum(np.abs(real).max(axis=1, keepdims=True), 1e-300)
        return reduced.to_map(real / peak, np.nan, "mode").assign_attrs(cf_attrs(long_name))

    variables = {
        "eigenvalue": ("mode", values.real, cf_attrs("real part of the eigenvalue")),
        "eigenvalue_imag": ("mode", values.imag, cf_attrs("imaginary part of the eigenvalue")),
        "decay_time": ("mode", _decay_days(chain, values), cf_attrs("e-folding time", DAYS)),
        "period": ("mode", period, cf_attrs("period of oscillation", DAYS)),
        "left": pattern(left, "left eigenvector"),
        "right": pattern(right, "right eigenvector"),
    }
    coords = {"mode": ("mode", np.arange(k), cf_attrs("mode, slowest first"))}
    return xr.Dataset(variables, coords, chain.attrs | reduced.settings)


def _decay_days(chain: MarkovChain, eigenvalue: Any) -> Array:
    size = np.abs(eigenvalue)
    with np.errstate(divide="ignore"):
        return np.where(size < 1 - ROUNDING, -chain.step / np.log(size), np.inf)
