"""Files and Zarr stores, on a disk or at a URL, written whole or not at all."""

from xdrift.files.atomic import atomic_write, check_writable, protecting
from xdrift.files.locations import Location, PathLike, StorageOptions, is_remote, locate
from xdrift.files.zarr_stores import write_zarr

__all__ = [
    "Location",
    "PathLike",
    "StorageOptions",
    "atomic_write",
    "check_writable",
    "is_remote",
    "locate",
    "protecting",
    "write_zarr",
]
