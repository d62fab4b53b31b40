"""Fit a transition matrix by counting."""

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.analysis.baselines import cell_sizes
from xdrift.analysis.pair_sample import PairSample
from xdrift.analysis.provenance import provenance
from xdrift.density.fitted import Fitted
from xdrift.density.transition_matrix import TransitionMatrix
from xdrift.errors import warn
from xdrift.geo.grid import Grid
from xdrift.geo.sphere import KM_PER_DEGREE
from xdrift.timespan import TimeSpan, to_days
from xdrift.tracks import Pairs, pair_blocks

_MOST_STAYING = 0.95


def fit_transition_matrix(
    ds: xr.Dataset,
    tau: TimeSpan = 4,
    resolution: float | None = 1,
    *,
    max_gap: TimeSpan | None = None,
) -> Fitted:
    r"""Fit a sparse transition matrix by counting moves between cells (Ulam's method).

    As a density it is uniform within each cell. It gives zero probability to a move that it never
    saw, which its score leaves out, and a simulated particle stays put in a cell that no drifter
    ever left from.

    Parameters
    ----------
    tau : time span, default 4
        The time lag, as days, a string such as ``"12h"``, or a timedelta.
    resolution : float or None, default 1
        The side of a cell in degrees. None takes a round size near the typical displacement.
    max_gap : time span, optional
        The longest step that a pair may span, as for `displacements`.

    Returns
    -------
    TransitionModel
        It has ``log_prob``, ``score``, ``transition_density``, ``simulate`` and ``save``, but no
        maps of moments.

    Notes
    -----
    With :math:`n_{ij}` pairs from cell :math:`i` to cell :math:`j`,

    .. math:: P_{ij} = n_{ij} / \sum_k n_{ik}.

    References
    ----------
    Brolly, M. T. (2023). Inferring ocean transport statistics with probabilistic neural networks.
    arXiv:2303.11480.

    Examples
    --------
    >>> ds = xdrift.tutorial.random_walks(drifters=20, days=30)
    >>> ds.drift.fit_transition_matrix(tau=4, resolution=1).tau
    4.0
    """
    if resolution is None:
        sample = PairSample.of(pair_blocks(ds, tau, max_gap=max_gap), 100_000)
        resolution = _typical_size(cell_sizes.support_of(sample).typical_km)
    grid = cell_sizes.global_grid(resolution)
    sample, moves = PairSample(cell_sizes.SUPPORT_PAIRS), None
    for pairs in pair_blocks(ds, tau, max_gap=max_gap):
        sample.add(pairs)
        both = pd.concat([moves, _moves(grid, pairs)])
        moves = both.groupby(["start", "end"], as_index=False).sum()
    assert moves is not None  # Data without pairs have been refused.
    start, end, counts = (moves[name].to_numpy(np.int64) for name in ("start", "end", "count"))
    cells, places = np.unique(np.concatenate([start, end]), return_inverse=True)
    matrix = TransitionMatrix(grid, cells, places[: len(start)], places[len(start) :], counts)

    support = cell_sizes.support_of(sample)
    staying, better = counts[start == end].sum() / sample.seen, _typical_size(support.typical_km)
    if staying > _MOST_STAYING and better < grid.resolution:
        warn(
            f"{staying:.0%} of the pairs end in the {grid.resolution:g}° cell that they start in, "
            f"so the matrix says little. Try resolution={better:g}."
        )
    attrs = {
        "method": "transition matrix",
        "resolution": grid.resolution,
        "pairs": sample.seen,
        "drifters": ds.sizes["traj"],
        **provenance(ds, max_gap),
    }
    return Fitted(matrix, to_days(tau), support, attrs)


def _moves(grid: Grid, pairs: Pairs) -> pd.DataFrame:
    start = grid.cell(pairs.lon, pairs.lat)
    end = grid.cell(pairs.lon + pairs.dlon, np.maximum(pairs.lat + pairs.dlat, -90))
    return pd.DataFrame({"start": start, "end": end, "count": 1})


def _typical_size(typical_km: float) -> float:
    return cell_sizes.round_sizes(0, 1.1 * typical_km / KM_PER_DEGREE)[0]
