"""Transition path theory: by which routes, how often and how fast water goes from here to there."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from xdrift.errors import DriftError
from xdrift.geo.sphere import to_metres, wrap_longitude
from xdrift.transport.cell_values import region_mask
from xdrift.transport.chain import DAYS, MarkovChain, cf_attrs
from xdrift.transport.first_passage import ROUNDS, hitting_probability, small_traps
from xdrift.transport.linear_solver import can_reach
from xdrift.types import Array, RegionOrMap


def transition_paths(
    chain: MarkovChain,
    source: RegionOrMap,
    target: RegionOrMap,
    *,
    avoid: RegionOrMap | None = None,
) -> xr.Dataset:
    """Find the routes that water takes from ``source`` to ``target`` without turning back.

    A transition path runs from its last visit to the source to its next visit to the target. With
    the stationary probability π and the forward and backward committors q⁺ and q⁻, such paths have
    the density π q⁻ q⁺, and the current from cell i to j is πᵢ q⁻ᵢ Pᵢⱼ q⁺ⱼ. The rate is the current
    out of the source, and the mean duration is the total density over the rate (Metzner, Schütte
    and Vanden-Eijnden 2009; for drifters, Miron et al. 2021).

    If the water does not circulate for ever through both regions, π is the steady state in which
    what is lost is released again evenly. It is lost when it leaves the domain, or enters a sea or
    a small trap that keeps it. A path that is lost on the way is not a transition path.

    Parameters
    ----------
    source, target : region or (lon, lat)
        A box ``(west, east, south, north)``, a polygon, a regionmask object, a boolean map, or
        the cell of a point.
    avoid : region, optional
        Leave out the paths that visit it. Cells of the source or the target are not avoided. A
        path can jump over a region that is narrower than one step.

    Returns
    -------
    xarray.Dataset
        On (lat, lon): ``forward_committor``, the probability of reaching the target before the
        source; ``backward_committor``, that of having last been in the source and not the target;
        ``reactive_density``, that of being in the cell and on a transition path; ``current_u`` and
        ``current_v``, the reactive current in km-1 day-1; ``stationary``, which is π; and
        ``region``, which is 1 in the source, 2 in the target and 3 where avoided. ``rate`` is the
        share of all the water that completes a path each day, and ``mean_duration`` is the days
        that a path spends between the two regions.

    Examples
    --------
    >>> import xdrift
    >>> walk = [[0.5, 0.5, 0], [0.25, 0.5, 0.25], [0, 0.5, 0.5]]
    >>> operator = xdrift.TransferOperator.from_matrix(walk, [0.5, 1.5, 2.5], 0.5, step=1)
    >>> paths = operator.transition_paths((0.5, 0.5), (2.5, 0.5))
    >>> paths.forward_committor.values, round(float(paths.rate), 4), float(paths.mean_duration)
    (array([[0. , 0.5, 1. ]]), 0.0625, 2.0)
    """
    cells, matrix = chain.states, chain.moves.matrix
    in_source, in_target = (
        region_mask(cells, source, "source"),
        region_mask(cells, target, "target"),
    )
    if shared := np.count_nonzero(in_source & in_target):
        raise DriftError(
            f"The source and the target share {shared:,} cell(s), so no path lies between them. "
            "Give regions that do not overlap, or build the operator with finer cells."
        )
    ends = in_source | in_target
    avoided = ~ends & (avoid is not None and region_mask(cells, avoid, "avoid"))
    _check_joined(matrix, in_source, in_target, avoided)

    stationary, in_trap, is_lost = _steady_state(chain, in_source, in_target)
    between = ~(ends | avoided | in_trap)
    forward = in_target + hitting_probability(chain, between, matrix @ in_target, False)[0].clip(
        0, 1
    )
    # π q⁻, the water that was last in the source. Solving for it needs no reversed chain.
    from_source = stationary * in_source
    moving = between & ~is_lost & can_reach(_from(matrix, between | in_source).T, in_source)
    if len(states := np.flatnonzero(moving)):
        entering = (matrix.T @ from_source)[states]
        from_source[states] = chain.resolvent(states).solve(entering, transposed=True).clip(0)
    from_source += (matrix.T @ from_source) * (between & is_lost)
    backward = np.full(len(cells), np.nan)
    np.divide(from_source, stationary, out=backward, where=stationary > 0)
    backward[in_source], backward[in_target | avoided] = 1, 0

    density = from_source * forward
    current = sparse.diags_array(from_source) @ matrix @ sparse.diags_array(forward)
    rate = (from_source * in_source) @ (matrix @ forward) / chain.step
    if not rate > 0:
        raise DriftError(
            "So little water goes from the source to the target that it is lost in rounding. "
            "Choose larger regions, or ones that the flow joins."
        )
    east, north = _current_vectors(chain, current.tocoo())

    def mapped(values: Array, fill: float, long_name: str, units: str = "1") -> xr.DataArray:
        return cells.to_map(values, fill).assign_attrs(cf_attrs(long_name, units))

    flags: dict[str, Any] = {"flag_values": [1.0, 2.0, 3.0], "flag_meanings": "source target avoid"}
    variables = {
        "forward_committor": mapped(forward, np.nan, "forward committor"),
        "backward_committor": mapped(backward.clip(0, 1), np.nan, "backward committor"),
        "reactive_density": mapped(density, 0, "probability of being here on a transition path"),
        "current_u": mapped(east, np.nan, "eastward reactive current", "km-1 day-1"),
        "current_v": mapped(north, np.nan, "northward reactive current", "km-1 day-1"),
        "stationary": mapped(stationary, 0, "stationary probability in each cell"),
        "region": mapped(
            np.select([in_source, in_target, avoided], [1, 2, 3], np.nan), np.nan, "region"
        ).assign_attrs(flags),
        "rate": ((), rate, cf_attrs("transition rate", "day-1")),
        "mean_duration": ((), density.sum() / rate, cf_attrs("mean duration of a path", DAYS)),
    }
    released = stationary @ np.where(is_lost, 1, chain.moves.escape) / chain.step
    facts = {
        "released_per_day": float(released),
        "share_in_traps": float(np.average(in_trap, weights=cells.area)),
    }
    return xr.Dataset(variables, attrs=chain.attrs | facts)


def _from(matrix: sparse.csr_array, states: Array) -> sparse.csr_array:
    """The moves that start in some states."""
    rows = sparse.diags_array(1.0 * states) @ matrix
    rows.eliminate_zeros()
    return rows


def _check_joined(matrix: sparse.csr_array, source: Array, target: Array, avoided: Array) -> None:
    if not can_reach(matrix, target)[source].any():
        raise DriftError(
            "The target cannot be reached from the source: no sequence of moves joins them. One "
            "may be in an enclosed sea, or the target may lie upstream. Choose other places."
        )
    if not can_reach(_from(matrix, ~avoided), target)[source].any():
        raise DriftError("Every path from the source to the target visits avoid=. Avoid less.")


def _steady_state(chain: MarkovChain, source: Array, target: Array) -> tuple[Array, Array, Array]:
    """π, the small traps, and all the states whose water is taken out after a step."""
    matrix, area = chain.moves.matrix, chain.states.area
    count, component = csgraph.connected_components(matrix, connection="strong")

    def component_has(states: Array) -> Array:
        return (np.bincount(component, states, count) > 0)[component]

    moves = matrix.tocoo()
    leaks = chain.moves.escape > 0
    leaks[moves.row[component[moves.row] != component[moves.col]]] = True
    is_closed = ~component_has(leaks)
    circulates = is_closed & component_has(source) & component_has(target)

    in_trap = np.zeros(len(area), bool)
    for _ in range(ROUNDS):
        if circulates.any() and not in_trap.any():
            is_lost, mass = in_trap, np.zeros(len(area))
            for each in np.unique(component[circulates]):
                mass += _recurrent_mass(chain, component == each, source)
        else:
            # Water that cannot come back has to be let reach the target before it is taken out.
            is_lost = in_trap | (is_closed & ~component_has(in_trap) & ~component_has(target))
            is_lost |= is_closed & ~component_has(in_trap) & target
            states, mass = np.flatnonzero(~is_lost), np.zeros(len(area))
            mass[states] = chain.resolvent(states).solve(area[states], transposed=True).clip(0)
            mass += is_lost * (area + matrix.T @ mass)
        if not (more := small_traps(mass, area) & ~(source | target | is_lost)).any():
            break
        found, in_trap = in_trap, in_trap | more
    else:
        in_trap = found
    return mass / mass.sum(), in_trap, is_lost


def _recurrent_mass(chain: MarkovChain, closed: Array, source: Array) -> Array:
    """Where the water of a closed, irreducible set settles, from the visits between returns."""
    matrix, mass = chain.moves.matrix, np.zeros(len(closed))
    home = np.flatnonzero(closed & source)[0]
    others = np.setdiff1d(np.flatnonzero(closed), home)
    mass[home] = 1
    mass[others] = chain.resolvent(others).solve((matrix.T @ mass)[others], transposed=True).clip(0)
    return mass * chain.states.area[closed].sum() / mass.sum()


def _current_vectors(chain: MarkovChain, current: sparse.coo_array) -> Array:
    """The flux through a km each day, east and north. Half of each move counts at either end."""
    cells, start, end = chain.states, current.row, current.col
    dlon, dlat = (
        wrap_longitude(cells.lon[end] - cells.lon[start]),
        cells.lat[end] - cells.lat[start],
    )
    metres = to_metres(dlon, dlat, cells.lat[start] + dlat / 2)
    sums = [
        sum(np.bincount(cell, current.data * part, len(cells)) for cell in (start, end))
        for part in metres
    ]
    return np.array(sums) / (2000 * chain.step * cells.area)
