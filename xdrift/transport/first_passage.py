"""The probability of first stepping out of some states, and the mean time that it takes."""

from typing import Any

import numpy as np

from xdrift.errors import DriftError
from xdrift.timespan import TimeSpan
from xdrift.transport.chain import MarkovChain
from xdrift.transport.linear_solver import LEAST_PROBABILITY, can_reach
from xdrift.types import Array

_TRAP_HOLDS = 30  # Times as much for its area as is anywhere in 99% of the water.
ROUNDS = 6
"""Taking out a trap may show another."""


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
        in_one_step = chain.moves.matrix @ ~waiting + leaving * chain.moves.escape
        probability, steps = hitting_probability(chain, waiting, in_one_step, traps=not leaving)
    known = probability > LEAST_PROBABILITY
    days = np.full(len(probability), np.nan)
    days[known] = chain.step * steps[known] / probability[known]
    return probability.clip(0, 1), days


def hitting_probability(
    chain: MarkovChain, waiting: Array, in_one_step: Array, traps: bool = True
) -> tuple[Array, Array]:
    """The probability of an event that ends the wait, and that times the mean number of steps.

    ``in_one_step`` is its probability in the next step. With ``traps``, what strays into a small
    trap counts as lost.
    """
    matrix, area = chain.moves.matrix, chain.states.area
    states = np.flatnonzero(waiting)
    for _ in range(ROUNDS):
        probability, steps = np.zeros((2, len(waiting)))
        states = states[can_reach(matrix[states][:, states], in_one_step[states] > 0)]
        if not len(states):
            break
        visits = chain.resolvent(states)
        probability[states] = visits.solve(in_one_step[states])
        steps[states] = visits.solve(probability[states])
        if not traps:
            break
        time = visits.solve(area[states], transposed=True) * probability[states]
        if not (in_trap := small_traps(time, area[states])).any():
            break
        states = states[~in_trap]
    return probability, steps


def small_traps(time: Array, area: Array) -> Array:
    """The few cells, if any, in which water spends much of its ``time``.

    One particle in a thousand that a gulf holds for a million years would be most of the mean.
    """
    density = time / area
    usual = np.quantile(density, 0.99, weights=area, method="inverted_cdf")
    in_trap = density > _TRAP_HOLDS * usual
    return in_trap & (time[in_trap].sum() > 0.1 * time.sum())


def _finite_horizon(
    chain: MarkovChain, waiting: Array, leaving: bool, within: TimeSpan, start: Any
) -> tuple[Array, Array]:
    """As `hitting_probability`, working back from the deadline."""
    probability, steps = np.zeros((2, len(waiting)))
    for moves in reversed(chain.schedule(chain.steps_in(within, "within"), start)):
        probability = waiting * (moves.matrix @ (probability + ~waiting) + leaving * moves.escape)
        steps = probability + waiting * (moves.matrix @ steps)
    return probability, steps
