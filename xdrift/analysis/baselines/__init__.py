"""The two binned models that a network has to beat."""

from xdrift.analysis.baselines.gaussian import fit_gridded_gaussian
from xdrift.analysis.baselines.matrix import fit_transition_matrix

__all__ = ["fit_gridded_gaussian", "fit_transition_matrix"]
