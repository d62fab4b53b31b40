"""Open a netCDF file or a Zarr store with nothing decoded, once its declared size is believable."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdrift import limits
from xdrift.errors import DriftError
from xdrift.readers import names, sizes
from xdrift.readers.arrays.dataset import read_dataset
from xdrift.readers.damage import as_damage
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options

# The shape, the bytes of one value and the values in one stored chunk, for each variable.
Declared = list[tuple[tuple[int, ...], int, int]]

_BYTES_LIKE_A_CHUNK = 4096
_CHUNK_BYTES = limits.Limit(4_000_000_000, "bytes in one stored chunk")


def read_store(path: Path, options: Options, *, at_once: bool = False) -> Fixes:
    """Read a netCDF file or a Zarr store: lazily if asked, or if it would crowd the memory."""
    with as_damage():
        inspect = _inspect_zarr if path.is_dir() else _inspect_netcdf
        group, declared = inspect(path, options.group)
        size = _checked_size(declared, path)
        lazy = not at_once and (options.chunks is not None or size > sizes.memory() / 8)
        engine: dict[str, Any] = {"engine": "netcdf4"}
        if path.is_dir():
            engine = {"engine": "zarr", "consolidated": False}
        ds = xr.open_dataset(path, group=group, decode_cf=False, cache=False, **engine)
        for variable in ds.variables.values() if path.is_dir() else ():
            # Zarr's own default, which is a true time, id or position far more often than none.
            if variable.dtype.kind in "iuf" and np.all(variable.attrs.get("_FillValue") == 0):
                del variable.attrs["_FillValue"]
        try:
            fixes = read_dataset(ds, options, lazy=lazy)
        except BaseException:
            ds.close()
            raise
        if not fixes.is_lazy:
            ds.close()
        return fixes


def _checked_size(declared: Declared, path: Path) -> int:
    for shape, itemsize, chunk in declared:
        limits.FIXES.check(max(shape, default=0), "The file is damaged, or must be split.")
        _CHUNK_BYTES.check(chunk * itemsize, "The file is damaged, or needs smaller chunks.")
    size = sum(math.prod(shape) * itemsize for shape, itemsize, _ in declared)
    # Even a chunk that was never written takes time to look for.
    chunks = sum(math.prod(shape) // chunk for shape, _, chunk in declared if chunk)
    cost = max(size, _BYTES_LIKE_A_CHUNK * chunks)
    if cost > sizes.ALWAYS_ALLOWED_BYTES:
        files = path.rglob("*") if path.is_dir() else [path]
        stored = 0
        for file in files:
            stored += file.stat().st_size if file.is_file() else 0
            if stored * sizes.ARRAY_EXPANSION >= cost:
                break
        sizes.check_expansion(cost, stored, sizes.ARRAY_EXPANSION)
    return size


def _inspect_netcdf(path: Path, wanted: str | None) -> tuple[str | None, Declared]:
    import netCDF4

    def walk(group: Any) -> Iterator[Any]:
        yield group
        for child in group.groups.values():
            yield from walk(child)

    with netCDF4.Dataset(path) as root:
        groups = {group.path.strip("/"): group.variables for group in walk(root)}
        name = _choose_group({name: list(found) for name, found in groups.items()}, wanted)
        declared = [
            (
                tuple(map(int, variable.shape)),
                np.dtype(variable.dtype).itemsize or 8,
                math.prod(chunks) if isinstance(chunks := variable.chunking(), list) else 0,
            )
            for variable in groups[name].values()
        ]
        classic = root.data_model.startswith("NETCDF3")
    # The library reads the missing end of a classic file as zeros, without a word.
    if (
        classic
        and sum(math.prod(shape) * size for shape, size, _ in declared) > path.stat().st_size
    ):
        raise DriftError("It is shorter than its header says, so it was cut off: get a new copy.")
    return name or None, declared


def _inspect_zarr(path: Path, wanted: str | None) -> tuple[str | None, Declared]:
    import zarr

    def walk(group: Any) -> Iterator[tuple[str, dict]]:
        yield group.path, dict(group.arrays())
        for _, child in group.groups():
            yield from walk(child)

    groups = dict(walk(zarr.open_group(path, mode="r", use_consolidated=False)))
    name = _choose_group({name: list(found) for name, found in groups.items()}, wanted)
    declared = [
        (array.shape, array.dtype.itemsize, math.prod(array.chunks))
        for array in groups[name].values()
    ]
    return name or None, declared


def _choose_group(groups: dict[str, list[str]], wanted: str | None) -> str:
    if wanted is not None:
        return str(names.named(wanted.strip("/"), groups, "group")) if wanted != "/" else ""
    placed = [
        group
        for group, variables in groups.items()
        if any(names.likelihood(name, "lon") for name in variables)
    ]
    if "" in placed or not placed:
        return ""
    if len(placed) > 1:
        raise DriftError(
            f"The groups {names.listing(placed)} each hold positions. Choose one with group=."
        )
    return placed[0]
