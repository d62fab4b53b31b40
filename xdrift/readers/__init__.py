"""Open drifter files as people really save them, and return the standard form."""

from pathlib import Path
from typing import Any

import xarray as xr

from xdrift.readers.arrays.dataset import read_dataset
from xdrift.readers.arrays.stores import read_store
from xdrift.readers.finish import to_standard_form
from xdrift.readers.options import Options

__all__ = ["open_drifters"]


def open_drifters(source: Any, **arguments: Any) -> xr.Dataset:
    """Open drifter tracks."""
    options = Options.checked(**arguments)
    if isinstance(source, xr.Dataset):
        return to_standard_form(read_dataset(source, options), options)
    return to_standard_form(read_store(Path(source), options), options)
