"""Open a netCDF file or a Zarr store with nothing decoded, once its declared size is believable."""

import itertools
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xdrift import limits
from xdrift.errors import DriftError
from xdrift.files.locations import Location, files_in, is_remote, is_web, reporting
from xdrift.files.zarr_stores import EVERY_CHUNK, consolidated, lost_parts, zarr_store
from xdrift.readers import names, sizes
from xdrift.readers.arrays import netcdf3
from xdrift.readers.arrays.dataset import read_dataset
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options
from xdrift.readers.read_errors import reporting_damage

# The shape, the bytes of one value and the values in one stored chunk, for each variable.
Declared = list[tuple[tuple[int, ...], int, int]]

_RAW: dict[str, Any] = {"decode_cf": False, "cache": False}
_BYTES_LIKE_A_CHUNK = 4096
_CHUNK_BYTES = limits.Limit(4_000_000_000, "bytes in one stored chunk")


def read_store(path: Location, options: Options) -> Fixes:
    """Read a netCDF file or a Zarr store: lazily if asked, or if it would crowd the memory."""
    with reporting_damage(), reporting(path, "read") if is_remote(path) else nullcontext():
        ds, size = (_open_zarr if is_remote(path) or path.is_dir() else _open_netcdf)(path, options)
        lazy = options.chunks is not None or size > sizes.memory() / 8
        with ExitStack() as opened:
            opened.enter_context(ds)
            if (fixes := read_dataset(ds, options, lazy=lazy)).is_lazy:
                opened.pop_all()
        return fixes


def _open_netcdf(path: Path, options: Options) -> tuple[xr.Dataset, int]:
    group, declared = _inspect_netcdf(path, options.group)
    size = _checked_size(declared, [path.stat().st_size])
    return xr.open_dataset(path, engine="netcdf4", group=group, **_RAW), size


def _open_zarr(path: Location, options: Options) -> tuple[xr.Dataset, int]:
    import zarr
    from zarr.storage import LocalStore

    from xdrift.readers.arrays.zarr_damage import WholeChunks, lost_chunks

    def walk(group: Any) -> Iterator[tuple[str, dict]]:
        yield group.path, dict(group.arrays())
        for _, child in group.groups():
            yield from walk(child)

    store = (
        zarr_store(path, read_only=True) if is_remote(path) else LocalStore(path, read_only=True)
    )
    unlisted = is_web(path)
    present = set() if unlisted else set(files_in(path))
    if not unlisted:
        _refuse_lost(lost_parts(consolidated(path), present))
    groups = dict(walk(zarr.open_group(store, mode="r", use_consolidated=unlisted)))
    name = _choose_group({name: list(found) for name, found in groups.items()}, options.group)
    arrays = groups[name]
    declared = [(a.shape, a.dtype.itemsize, math.prod(a.chunks)) for a in arrays.values()]
    size = _checked_size(declared, _file_sizes(path, present))
    whole: Any = WholeChunks(store, arrays.values(), consolidated(path).get(EVERY_CHUNK, False))
    ds = xr.open_dataset(whole, engine="zarr", group=name or None, consolidated=unlisted, **_RAW)
    if not unlisted:
        _refuse_lost(lost_chunks(ds, arrays, present, options))
    for variable in ds.variables.values():
        # Zarr's own default, which is a true time, id or position far more often than none.
        if variable.dtype.kind in "iuf" and np.all(variable.attrs.get("_FillValue") == 0):
            del variable.attrs["_FillValue"]
    return ds, size


def _refuse_lost(parts: Iterator[str]) -> None:
    if lost := next(parts, None):
        raise DriftError(
            f"It has lost its part {lost}. Copy it again whole, with its hidden files. If you took "
            "that part out yourself, run zarr.consolidate_metadata on the store."
        )


def _file_sizes(store: Location, names: Iterable[str]) -> Iterator[float]:
    if is_remote(store):
        yield math.inf if is_web(store) else store.fs.du(store.path)
    else:
        yield from ((store / name).stat().st_size for name in names)


def _checked_size(declared: Declared, file_sizes: Iterable[float]) -> int:
    for shape, itemsize, chunk in declared:
        limits.FIXES.check(max(shape, default=0), "The file is damaged, or must be split.")
        _CHUNK_BYTES.check(chunk * itemsize, "The file is damaged, or needs smaller chunks.")
    size = sum(math.prod(shape) * itemsize for shape, itemsize, _ in declared)
    # Even a chunk that was never written takes time to look for.
    chunks = sum(math.prod(shape) // chunk for shape, _, chunk in declared if chunk)
    cost = max(size, _BYTES_LIKE_A_CHUNK * chunks)
    if cost > sizes.ALWAYS_ALLOWED_BYTES:
        stored = 0.0
        for stored in itertools.accumulate(file_sizes):
            if stored * sizes.ARRAY_EXPANSION >= cost:
                return size
        sizes.check_expansion(cost, int(stored), sizes.ARRAY_EXPANSION)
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
        if root.data_model.startswith("NETCDF3"):
            netcdf3.refuse_if_cut(path)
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
