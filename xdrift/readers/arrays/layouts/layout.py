"""How the values of a Dataset map to rows and tracks."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr


@dataclass
class Layout:
    """The dimensions that the fixes lie on, slowest first, and how rows form tracks.

    ``aliases`` are other dimensions that stand for the only one of ``dims``. ``repeats`` gives, for
    a dimension of time steps, the rows in each. ``structure`` names variables that only describe
    the layout.
    """

    name: str
    dims: dict[Hashable, int]
    track_dim: Hashable | None = None
    rowsize: np.ndarray | None = None
    track: np.ndarray | None = None
    aliases: tuple[Hashable, ...] = ()
    repeats: dict[Hashable, np.ndarray] = field(default_factory=dict)
    structure: tuple[Hashable, ...] = ()

    def on_rows(self, variable: xr.Variable, *, lazy: bool = False) -> Any:
        """The variable with one value for each row, or None if it lies on other dimensions."""
        if variable.ndim == 1 and variable.dims[0] in self.repeats:
            return np.repeat(variable.values, self.repeats[variable.dims[0]])
        if variable.ndim == 1 and variable.dims[0] in (*self.aliases, *self.dims):
            if len(self.dims) == 1:
                return variable.data
        elif not set(variable.dims) <= set(self.dims):
            return None
        if not (lazy or variable.chunks):
            return variable.set_dims(self.dims).values.reshape(-1)
        import dask.array as da

        # Each chunk must hold whole tracks for the rows to come out track by track.
        shape = tuple(self.dims.values())
        chunks = (max(1, 1_000_000 // max(1, int(np.prod(shape[1:])))), *shape[1:])
        if variable.ndim == len(shape):
            data = da.asarray(variable.transpose(*self.dims).data)
            return data.rechunk(chunks).reshape(-1)
        present = [self.dims[dim] if dim in variable.dims else 1 for dim in self.dims]
        data = da.from_array(variable.values.reshape(present), chunks=chunks)
        return da.broadcast_to(data, shape, chunks=da.core.normalize_chunks(chunks, shape)).ravel()
