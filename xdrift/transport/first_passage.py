"""The probability of first stepping out of some states, and the mean time that it takes."""

from typing import Any

import numpy as np

from xdrift.errors import DriftError
from xdrift.geo.sphere import Array
from xdrift.timespan import TimeSpan
from xdrift.transport.chain import MarkovChain
from xdrift.transport.linear_solver import LEAST_PROBABILITY, Resolvent, can_reach

_TRAP_HOLDS = 30  # Times as much for its area as is anywhere in 99% of the water.
_ROUNDS = 6


def first_passage(
    chain: MarkovChain, waiting: Array, leaving: bool, within: TimeSpan | None, start: Any
) -> tuple[Array, Array]:
    """The probability of leaving the ``waiting`` states, and the mean days of those that do.

    If ``leaving``, escape from the domain counts. If not, this is a journey to the other states.
    """
    if within is not None:
        probability, steps = _finite_horizon(chain, waiting, leaving, within, start)
    elif start is not None:
        raise DriftError('start= needs a time limit too, such as within="10y".')
    else:
        probability, steps = _infinite_horizon(chain, waiting, leaving)
    known = probability > LEAST_PROBABILITY
    days = np.full(len(probability), np.nan)
    days[known] = chain.step * steps[known] / probability[known]
    return probability.clip(0, 1), days


def _infinite_horizon(chain: MarkovChain, waiting: Array, leaving: bool) -> tuple[Array, Array]:
    """The probability of passing, and that times the mean number of steps."""
    matrix, cells = chain.moves.matrix, chain.states
    at_once = matrix @ ~waiting + leaving * chain.moves.escape
    states = np.flatnonzero(waiting)
    for _ in range(_ROUNDS):
        probability, steps = np.zeros((2, len(waiting)))
        states = states[can_reach(matrix[states][:, states], at_once[states] > 0)]
        if not len(states):
            break
        visits = Resolvent(matrix[states][:, states], cells.place[:, states])
        probability[states] = visits.solve(at_once[states])
        steps[states] = visits.solve(probability[states])
        if (
            leaving
            or not (in_trap := _traps(visits, cells.area[states], probability[states])).any()
        ):
            break
        states = states[~in_trap]
    return probability, steps


def _traps(visits: Resolvent, area: Array, probability: Array) -> Array:
    """The few cells, if any, in which journeys from everywhere spend much of their time.

    One particle in a thousand that a gulf holds for a million years would be most of the mean.
    """
    time = visits.solve(area, transposed=True) * probability
    density = time / area
    in_trap = density > _TRAP_HOLDS * np.quantile(
        density, 0.99, weights=area, method="inverted_cdf"
    )
    return in_trap & (time[in_trap].sum() > 0.1 * time.sum())


def _finite_horizon(
    chain: MarkovChain, waiting: Array, leaving: bool, within: TimeSpan, start: Any
) -> tuple[Array, Array]:
    """As `_infinite_horizon`, working back from the deadline."""
    probability, steps = np.zeros((2, len(waiting)))
    for moves in reversed(chain.schedule(chain.steps_in(within, "within"), start)):
        probability = waiting * (moves.matrix @ (probability + ~waiting) + leaving * moves.escape)
        steps = probability + waiting * (moves.matrix @ steps)
    return probability, steps
