"""Zarr stores that every reader takes the same way, and that show when a part is lost.

Zarr leaves out a chunk of fill values. Zarr 2 reads the hole as stray memory if the array has no
fill value, and no reader can tell it from a lost chunk. So xdrift writes every chunk, and says so
in ``.zmetadata``: unlike an attribute, that does not follow the data into another program's copy.
"""

import itertools
import json
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import xarray as xr

from xdrift.errors import DriftError
from xdrift.files.atomic import claiming
from xdrift.files.locations import Location, PathLike, fetch, files_in, is_remote, put

EVERY_CHUNK = "xdrift_every_chunk_written"
FORMAT: dict[str, Any] = {"zarr_format": 2, "consolidated": True, "write_empty_chunks": True}
"""The arguments of `xarray.Dataset.to_zarr`."""


def zarr_store(location: Location, *, read_only: bool = False) -> Any:
    """What Zarr and xarray take for a store at a path or a URL."""
    if not is_remote(location):
        return location
    from zarr.storage import FsspecStore

    store = FsspecStore.from_url(str(location), dict(location.storage_options), read_only)
    store.fs.invalidate_cache()
    return store


def open_array(location: Location) -> Any:
    """Open an array to write every chunk of it."""
    import zarr
    from zarr.storage import LocalStore, StorePath

    store = zarr_store(location) if is_remote(location) else LocalStore(location)
    metadata = zarr.open_array(store, mode="r+", zarr_format=2).metadata
    config: Any = {"write_empty_chunks": True}  # Zarr ignores this when it opens an array itself.
    return zarr.Array(zarr.AsyncArray(metadata, StorePath(store), config))


def write_zarr(ds: xr.Dataset, path: PathLike, *, overwrite: bool = False) -> Location:
    """Write a store atomically. Dask's workers write their chunks to the URL themselves."""
    with claiming(path, overwrite=overwrite) as claim:
        draft = claim.drafts / "store"
        ds.to_zarr(zarr_store(draft), **FORMAT)
        put(draft / ".zmetadata", promising_every_chunk(draft))
        check_written(draft, claim.target)
        claim.publish(draft)
    return claim.target


def promising_every_chunk(store: Location) -> bytes:
    """The store's ``.zmetadata``, with the promise added."""
    return json.dumps(consolidated(store) | {EVERY_CHUNK: True}).encode()


def check_written(draft: Location, target: Location) -> None:
    """Refuse to publish a draft that lacks a part."""
    if lost := next(lost_parts(consolidated(draft), set(files_in(draft))), None):
        raise DriftError(
            f"Cannot write {target}: its part {lost} did not arrive. Dask's workers must all see "
            "that place, so give a shared file system or an object store."
        )


def consolidated(store: Location) -> dict[str, Any]:
    """The content of ``.zmetadata``, or nothing."""
    return json.loads(fetch(store / ".zmetadata") or b"{}")


def lost_parts(summary: Mapping[str, Any], present: Collection[str]) -> Iterator[str]:
    """The files that a store's `consolidated` metadata promise, and that are not ``present``."""
    for key, document in summary.get("metadata", {}).items():
        # Zarr lists an empty document for attributes that were never written.
        if document and key not in present:
            yield key
        if summary.get(EVERY_CHUNK) and key.endswith("/.zarray"):
            shapes = zip(document["shape"], document["chunks"], strict=True)
            counts = [math.ceil(size / chunk) for size, chunk in shapes]
            for index in itertools.product(*map(range, counts)):
                chunk = key.removesuffix(".zarray") + (".".join(map(str, index)) or "0")
                if chunk not in present:
                    yield chunk
