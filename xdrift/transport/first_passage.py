"""The chance of first stepping out of some states, and the mean time that it takes."""

from typing import Any

import numpy as np

from xdrift.errors import DriftError
from xdrift.geo.sphere import Array
from xdrift.timespan import TimeSpan
from xdrift.transport.chain import Chain
from xdrift.transport.linear import LEAST_CHANCE, Resolvent, leads_to

_TRAP_HOLDS = 30  # Times as much for its area as is anywhere in 99% of the water.
_ROUNDS = 6


def first_passage(
    chain: Chain, waiting: Array, leaving: bool, within: TimeSpan | None, start: Any
) -> tuple[Array, Array]:
    """The chance of stepping out of the ``waiting`` states, and the mean days of those that do.

    If ``leaving``, escape from the domain counts. If not, this is a journey to the other states.
    """
    if within is not None:
        chance, steps = _by_a_deadline(chain, waiting, leaving, within, start)
    elif start is not None:
        raise DriftError('start= needs a time limit too, such as within="10y".')
    else:
        chance, steps = _at_any_time(chain, waiting, leaving)
    known = chance > LEAST_CHANCE
    days = np.full(len(chance), np.nan)
    days[known] = chain.step * steps[known] / chance[known]
    return chance.clip(0, 1), days


def _at_any_time(chain: Chain, waiting: Array, leaving: bool) -> tuple[Array, Array]:
    """The chance of passing, and that times the mean number of steps."""
    matrix, cells = chain.moves.matrix, chain.states
    at_once = matrix @ ~waiting + leaving * chain.moves.escape
    states = np.flatnonzero(waiting)
    for _ in range(_ROUNDS):
        chance, steps = np.zeros((2, len(waiting)))
        states = states[leads_to(matrix[states][:, states], at_once[states] > 0)]
        if not len(states):
            break
        visits = Resolvent(matrix[states][:, states], cells.place[:, states])
        chance[states] = visits.solve(at_once[states])
        steps[states] = visits.solve(chance[states])
        if leaving or not (in_trap := _traps(visits, cells.area[states], chance[states])).any():
            break
        states = states[~in_trap]
    return chance, steps


def _traps(visits: Resolvent, area: Array, chance: Array) -> Array:
    """The few cells, if any, in which journeys from everywhere spend much of their time.

    One particle in a thousand that a gulf holds for a million years would be most of the mean.
    """
    time = visits.solve(area, transposed=True) * chance
    density = time / area
    in_trap = density > _TRAP_HOLDS * np.quantile(
        density, 0.99, weights=area, method="inverted_cdf"
    )
    return in_trap & (time[in_trap].sum() > 0.1 * time.sum())


def _by_a_deadline(
    chain: Chain, waiting: Array, leaving: bool, within: TimeSpan, start: Any
) -> tuple[Array, Array]:
    """As `_at_any_time`, working back from the deadline."""
    chance, steps = np.zeros((2, len(waiting)))
    for moves in reversed(chain.schedule(chain.steps_in(within, "within"), start)):
        chance = waiting * (moves.matrix @ (chance + ~waiting) + leaving * moves.escape)
        steps = chance + waiting * (moves.matrix @ steps)
    return chance, steps
