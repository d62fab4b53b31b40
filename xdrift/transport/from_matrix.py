"""A chain from a matrix that was made elsewhere."""

from typing import Any

import numpy as np
from scipy import sparse

from xdrift.analysis.places import positions
from xdrift.errors import DriftError, positive_number
from xdrift.geo.grid import Box, Grid
from xdrift.geo.sphere import wrap_longitude
from xdrift.transport.chain import Transitions
from xdrift.transport.states import GRID_CELLS, Cells

_ROUNDING = 1e-6  # A row that is this near to one, as in float32, loses nothing.


def transitions_from_matrix(matrix: Any) -> Transitions:
    """Check a user's matrix. What a row lacks of one leaves the domain."""
    try:
        rows = sparse.csr_array(matrix, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise DriftError(f"{matrix!r:.80} is not a matrix: give a 2-D array.") from None
    if rows.ndim != 2 or rows.shape[0] != rows.shape[1] or not rows.shape[0]:
        raise DriftError(f"The matrix has the shape {rows.shape}, but must be square.")
    total = rows.sum(axis=1)
    if not ((rows.data >= 0).all() and (total <= 1 + _ROUNDING).all()):
        raise DriftError(
            f"The matrix has negative or NaN entries, or a row that sums to over one (the greatest "
            f"is {total.max():g}). Row i holds the probabilities of going from cell i: transpose "
            "it if its columns do."
        )
    is_whole = total >= 1 - _ROUNDING
    scale = sparse.diags_array(1 / np.where(is_whole, total, 1))
    return Transitions.of(scale @ rows, np.where(is_whole, 0, 1 - total))


def cells_from_centres(lon: Any, lat: Any, resolution: float, count: int) -> Cells:
    """The smallest regular grid that has these ``count`` cell centres."""
    size = positive_number(resolution, "resolution", "degrees")
    lon, lat = (part.ravel() for part in positions(lon, lat))
    if not ({lon.size, lat.size} <= {1, count} and np.isfinite(np.append(lon, lat)).all()):
        raise DriftError(f"Give a finite lon and lat for each of the matrix's {count:,} rows.")
    lon, lat = np.broadcast_to(lon, count), np.broadcast_to(lat, count)
    box = Box.around(lon, lat)
    columns, rows = round(box.width / size) + 1, round(box.height / size) + 1
    GRID_CELLS.check(columns * rows, "Check the resolution.")
    grid = Grid(
        float(wrap_longitude(box.west - size / 2)), box.south - size / 2, size, columns, rows
    )
    cells = Cells.whole(grid, grid.cell(lon, lat))
    off_centre = np.hypot(wrap_longitude(cells.lon - lon), cells.lat - lat).max() > size / 100
    if off_centre or len(np.unique(cells.number)) < count:
        raise DriftError(
            f"lon and lat are not the centres of distinct cells of {size:g}°. Give the "
            "resolution= of their grid."
        )
    return cells
