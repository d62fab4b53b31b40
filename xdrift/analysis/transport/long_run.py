"""The long run: where mass settles, how fast, and which parts of the sea keep to themselves."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from xdrift.analysis.transport.chain import DAYS, Chain
from xdrift.analysis.transport.modes import DENSE_STATES, Modes, real_parts
from xdrift.analysis.transport.open_sea import SMALLEST_BASIN, OpenSea, open_sea
from xdrift.errors import whole_number
from xdrift.geo.sphere import Array, from_vectors, unit_vectors

MOST_MODES = 200

_MODES_KEPT_CLEAR = 5  # For the stationary state: a pocket that is faster holds little.
_MASS_IN_CORE = 0.8
_ROUNDING = 1e-11  # An eigenvalue this near to one is one.


def stationary(chain: Chain, *, smallest: float = SMALLEST_BASIN) -> xr.DataArray:
    """Find where an even spread of particles ends up after a very long time.

    In a domain that mass leaves, this is the shape that what remains tends to.

    Parameters
    ----------
    smallest : float, default 0.01
        Leave out cells without data, and pockets such as enclosed seas that drain less than this
        share of the water. With 0, every cell is kept.

    Returns
    -------
    xarray.DataArray
        The probability in each cell, on (lat, lon), which sums to one. The attribute
        ``decay_days`` is the e-folding time of the loss from the domain, if there is any.
    """
    sea = open_sea(chain, _MODES_KEPT_CLEAR, smallest)
    mass, kept = sea.modes.settled(sea.area)
    decay = float(_decay_days(chain, kept))
    attrs = chain.describe(
        "stationary probability in each cell",
        "1",
        decay_days=decay if np.isfinite(decay) else None,
        **_settings(chain, sea, smallest),
    )
    return _on_map(chain, sea, mass, 0).assign_attrs(attrs).rename("stationary")


def spectrum(chain: Chain, k: int = 10, *, smallest: float = SMALLEST_BASIN) -> xr.Dataset:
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
    sea = open_sea(chain, k, smallest)
    size = len(sea.states)
    k = whole_number(k, "k", most=size)
    values, right = sea.modes.nearest(size) if size <= DENSE_STATES else (sea.values, sea.vectors)
    slowest = np.argsort(-np.abs(values).round(12), kind="stable")[:k]
    values, right = values[slowest], right[:, slowest]
    others, left = sea.modes.nearest(min(slowest.max() + 2, size), left=True)
    left = left[:, linear_sum_assignment(np.abs(values[:, None] - others))[1]]
    with np.errstate(divide="ignore"):
        period = 2 * np.pi * chain.step / np.abs(np.angle(values))

    def pattern(vectors: Array, long_name: str) -> xr.DataArray:
        real = real_parts(values, vectors).T
        peak = np.maximum(np.abs(real).max(axis=1, keepdims=True), 1e-300)
        return _on_map(chain, sea, real / peak, np.nan, "mode").assign_attrs(_attrs(long_name))

    variables = {
        "eigenvalue": ("mode", values.real, _attrs("real part of the eigenvalue")),
        "eigenvalue_imag": ("mode", values.imag, _attrs("imaginary part of the eigenvalue")),
        "decay_time": ("mode", _decay_days(chain, values), _attrs("e-folding time", DAYS)),
        "period": ("mode", period, _attrs("period of oscillation", DAYS)),
        "left": pattern(left, "left eigenvector"),
        "right": pattern(right, "right eigenvector"),
    }
    coords = {"mode": ("mode", np.arange(k), _attrs("mode, slowest first"))}
    return xr.Dataset(variables, coords, chain.attrs | _settings(chain, sea, smallest))


def provinces(chain: Chain, n: int = 5, *, smallest: float = SMALLEST_BASIN) -> xr.Dataset:
    """Divide the sea into the ``n`` parts that exchange water most slowly.

    The division is by Perron cluster analysis of the ``n`` slowest right eigenvectors. A gap in
    the decay times of `spectrum` shows which ``n`` is natural.

    Parameters
    ----------
    n : int, default 5
    smallest : float, default 0.01
        As for `stationary`.

    Returns
    -------
    xarray.Dataset
        Provinces are numbered from 1, largest first. On (lat, lon), ``basin`` is the province
        that each cell drains to, and ``core`` marks each one's almost-invariant set: the least
        area that holds 80% of the mass that settles in the basin. Both are NaN elsewhere.
        ``membership``, on (province, lat, lon), grades the basins from 0 to 1. On ``province``
        are each basin's ``area`` in km2, its ``residence_time``, the e-folding time in days of
        the loss from it, and the ``core_lon`` and ``core_lat`` of its mass.
    """
    n = whole_number(n, "n", most=MOST_MODES)
    sea = open_sea(chain, n, smallest)
    n = whole_number(n, "n", most=len(sea.states))
    membership = _memberships(sea.basis[:, :n])
    membership = membership[np.argsort(-np.bincount(membership.argmax(0), sea.area, n))]
    basin = membership.argmax(axis=0)
    core, facts = np.full(len(basin), np.nan), []
    for province in range(n):
        inside = np.flatnonzero(basin == province)
        area, states = sea.area[inside], sea.states[inside]
        alone = Modes(sea.modes.matrix[inside][:, inside], sea.modes.place[:, inside])
        mass, kept = alone.settled(area)
        densest = np.argsort(-mass / area)
        held_before = mass[densest].cumsum() - mass[densest]
        core[inside[densest[held_before < _MASS_IN_CORE]]] = province + 1
        vectors = unit_vectors(chain.states.lon[states], chain.states.lat[states])
        centre = from_vectors(*(mass @ part for part in vectors))
        facts.append((area.sum(), _decay_days(chain, kept), *centre))

    def mapped(values: Array, long_name: str, dim: str | None = None) -> xr.DataArray:
        return _on_map(chain, sea, values, np.nan, dim).assign_attrs(_attrs(long_name))

    area, residence, lon, lat = np.transpose(facts)
    variables = {
        "basin": mapped(basin + 1, "province that the water drains to"),
        "core": mapped(core, "almost-invariant set of each province"),
        "membership": mapped(membership, "degree of membership of the province", "province"),
        "area": ("province", area, _attrs("area of the basin", "km2")),
        "residence_time": ("province", residence, _attrs("e-folding time in the basin", DAYS)),
        "core_lon": ("province", lon, _attrs("longitude of the centre of mass", "degree")),
        "core_lat": ("province", lat, _attrs("latitude of the centre of mass", "degree")),
    }
    coords = {"province": ("province", np.arange(1, n + 1), _attrs("province, largest first"))}
    return xr.Dataset(variables, coords, chain.attrs | _settings(chain, sea, smallest))


def _memberships(basis: Array) -> Array:
    """The rows of ``basis`` fill a simplex: find its corners, and each row's weight on each."""
    rest, corners = basis.copy(), []
    for _ in range(basis.shape[1]):
        corners.append(np.linalg.norm(rest, axis=1).argmax())
        direction = rest[corners[-1]] / np.linalg.norm(rest[corners[-1]])
        rest -= np.outer(rest @ direction, direction)
    weights = np.linalg.solve(basis[corners].T, basis.T).clip(1e-300)
    return weights / weights.sum(axis=0)


def _decay_days(chain: Chain, eigenvalue: Any) -> Array:
    size = np.abs(eigenvalue)
    with np.errstate(divide="ignore"):
        return np.where(size < 1 - _ROUNDING, -chain.step / np.log(size), np.inf)


def _on_map(
    chain: Chain, sea: OpenSea, values: Array, fill: float, dim: str | None = None
) -> xr.DataArray:
    everywhere = np.full((*values.shape[:-1], len(chain.states)), fill, float)
    everywhere[..., sea.states] = values
    return chain.states.to_map(everywhere, fill, dim)


def _settings(chain: Chain, sea: OpenSea, smallest: float) -> dict[str, Any]:
    left_out = max(1 - sea.area.sum() / chain.states.area.sum(), 0)
    return {"smallest": float(smallest), "share_left_out": float(left_out)}


def _attrs(long_name: str, units: str = "1") -> dict[str, str]:
    return {"long_name": long_name, "units": units}
