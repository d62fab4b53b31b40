"""Warn that a model without memory spreads too slowly, if the drifters' steps are correlated."""

import math

import numpy as np

from xdrift.density.fitted import Fitted
from xdrift.errors import warn
from xdrift.timespan import describe

NOTABLE = 0.1
"""The share of the variance that may be missed, or added, without a warning."""


def markov_variance_ratio(model: Fitted, steps: float = math.inf) -> float:
    """The variance after so many independent steps, over that of the drifters' correlated ones."""
    correlations = np.array(model.residual_correlations)
    counts = np.maximum(1 - np.arange(1, len(correlations) + 1) / steps, 0)
    return 1 / max(1 + 2 * float(counts @ correlations), 0.1)


def markov_shortfall(model: Fitted, steps: float = math.inf) -> str:
    """In words, what a model misses by having no memory. Empty if that is little."""
    ratio = markov_variance_ratio(model, steps)
    if model.density.inputs.memory or abs(ratio - 1) <= NOTABLE:
        return ""
    when = "in the long run" if math.isinf(steps) else f"after {describe(steps * model.tau)}"
    return (
        f"Successive displacements of these drifters, less the mean flow, have a correlation of "
        f"{model.residual_correlations[0]:.2f}, but this model has no memory. So the variance of "
        f"its particles' positions is about {abs(ratio - 1):.0%} too "
        f"{'small' if ratio < 1 else 'large'} {when}. To correct that, fit with "
        f"ds.drift.fit(tau={model.tau:g}, memory=32)."
    )


def warn_of_markov_shortfall(model: Fitted, steps: float = math.inf) -> None:
    """Warn if a run of so many steps spreads wrongly for want of memory."""
    if message := markov_shortfall(model, steps):
        warn(message)
