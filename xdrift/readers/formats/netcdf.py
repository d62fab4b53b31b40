"""netCDF files. Their layouts are those of any Dataset, in `xdrift.readers.arrays`."""

from dataclasses import replace
from pathlib import Path

from xdrift.readers.arrays.stores import read_store
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options


def read(path: Path, options: Options, *, temporary: bool = False) -> Fixes:
    """The fixes of a file. One that is ``temporary`` cannot be left to be read lazily."""
    if temporary:
        return read_store(path, replace(options, chunks=None), at_once=True)
    return read_store(path, options)
