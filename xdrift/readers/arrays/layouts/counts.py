"""The variable that says how many consecutive rows belong together."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xdrift.readers import names

_COUNT_WORDS = ("rowsize", "count", "nobs", "numobs", "npoints", "length")


def candidates(ds: xr.Dataset, rows: Hashable) -> dict[Hashable, np.ndarray]:
    """Variables that by attribute or by name count rows, those that point at ``rows`` first."""
    found = {}
    for name, variable in ds.variables.items():
        if variable.ndim != 1 or variable.dims == (rows,) or variable.dtype.kind not in "iuf":
            continue
        if "sample_dimension" in variable.attrs or any(w in names.key(name) for w in _COUNT_WORDS):
            counts = np.nan_to_num(variable.values.astype(np.float64))
            counts[(counts < 0) | (counts > 1e15) | (counts == 2**31 - 1)] = 0
            if (counts == counts.round()).all():
                found[name] = counts.astype(np.int64)
    order = sorted(found, key=lambda name: not points_at(ds, name, rows))
    return {name: found[name] for name in order}


def points_at(ds: xr.Dataset, name: Hashable, rows: Hashable) -> bool:
    """Whether the variable claims to count the dimension ``rows``."""
    claimed = str(ds.variables[name].attrs.get("sample_dimension"))
    return claimed == rows or (claimed not in ds.dims and names.key(name) == "rowsize")
