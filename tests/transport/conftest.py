import warnings

import numpy as np
import pytest
from scipy import sparse

from xdrift.errors import DriftWarning
from xdrift.transport import TransferOperator, transfer_operator
from xdrift.tutorial import synthetic_truth


@pytest.fixture(scope="session")
def on_a_line():
    """Puts a matrix on cells of equal area: 0.1° each, eastward along the equator from 0°."""

    def make(matrix, step=1):
        count = (matrix[0] if isinstance(matrix, list) else matrix).shape[0]
        lon = 0.05 + 0.1 * np.arange(count)
        return TransferOperator.from_matrix(matrix, lon, 0.05, step=step, resolution=0.1)

    return make


@pytest.fixture(scope="session")
def walk():
    """The matrix of a lazy random walk, whose ends reflect or let mass out."""

    def make(count, east=0.25, west=0.25, closed=True):
        stay = np.full(count, 1 - east - west)
        stay[0] += closed * west
        stay[-1] += closed * east
        diagonals = [np.full(count - 1, west), stay, np.full(count - 1, east)]
        return sparse.diags_array(diagonals, offsets=[-1, 0, 1]).tocsr()

    return make


@pytest.fixture(scope="session")
def globe():
    with warnings.catch_warnings(action="ignore", category=DriftWarning):
        return transfer_operator(synthetic_truth(tau=30), 4, samples=256)
