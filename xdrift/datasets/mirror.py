"""A local copy of some arrays of a remote Zarr store, which is only ever complete.

Zarr reads a missing chunk as fill values, so arrays are gathered and decoded in a ``.partial``
folder, and enter the ``.zarr`` folder when all are whole. A manifest beside it lists every chunk.
"""

import json
import math
import shutil
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from tqdm.auto import tqdm

from xdrift import limits
from xdrift.datasets.catalogue import Catalogue
from xdrift.datasets.download import AbsentError, DownloadError, Server
from xdrift.files import atomic_write

CHUNKS = limits.Limit(1_000_000, "chunks in one variable")
CHUNK_BYTES = limits.Limit(4_000_000_000, "bytes in one chunk")

_CONNECTIONS = 4
_CHECK_THE_ADDRESS = "Check the address in url=."


@dataclass(frozen=True)
class Wanted:
    """An array, by the names it may have. One that is not ``needed`` may be missing or holed."""

    names: tuple[str, ...]
    needed: bool = True


@dataclass
class Manifest:
    """The size of each chunk of each whole array, and the arrays that cannot be had."""

    catalogue: Catalogue
    chunks: dict[str, dict[str, int]] = field(default_factory=dict)
    holed: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, store: Path) -> "Manifest | None":
        """The manifest of a folder, if it has a sound one."""
        try:
            saved = json.loads(_manifest_path(store).read_text())
            return cls(Catalogue(**saved["catalogue"]), saved["chunks"], saved["holed"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, store: Path) -> None:
        """Save it beside a folder."""
        with atomic_write(_manifest_path(store), overwrite=True) as draft:
            draft.write_text(json.dumps(asdict(self)))

    def lacking(self, store: Path, wanted: Sequence[Wanted]) -> list[Wanted]:
        """Those of ``wanted`` that are not whole in ``store``, and might be fetched."""
        settled = {name for name in self.chunks if self._is_intact(store, name)}
        return [
            array
            for array in wanted
            if not settled.intersection(array.names)
            and (array.needed or set(array.names) & set(self.catalogue.arrays) - set(self.holed))
        ]

    def _is_intact(self, store: Path, name: str) -> bool:
        metadata = (key for key in self.catalogue.documents if key.startswith(f"{name}/"))
        files = {store / name / key: size for key, size in self.chunks[name].items()}
        return all((store / key).is_file() for key in metadata) and all(
            path.is_file() and path.stat().st_size == size for path, size in files.items()
        )


def mirror(
    server: Server, store: Path, wanted: Sequence[Wanted], *, refresh: bool, progress: str | None
) -> Manifest:
    """Make ``store`` hold the wanted arrays. If it already does, the server is not contacted."""
    from locket import lock_file

    manifest = None if refresh else Manifest.read(store)
    if manifest and not manifest.lacking(store, wanted):
        return manifest
    store.parent.mkdir(parents=True, exist_ok=True)
    with lock_file(store.with_suffix(".lock")):
        manifest = None if refresh else Manifest.read(store)  # Another process may have finished.
        if manifest and not manifest.lacking(store, wanted):
            return manifest
        return _complete(server, store, manifest, wanted, progress)


def _complete(
    server: Server, store: Path, old: Manifest | None, wanted: Sequence[Wanted], label: str | None
) -> Manifest:
    catalogue = Catalogue.fetch(server, [name for array in wanted for name in array.names])
    manifest = Manifest(catalogue)
    if old and not (store.is_dir() and old.catalogue.agrees_with(catalogue)):
        old = None
    if old:
        manifest, wanted = Manifest(catalogue, old.chunks, old.holed), old.lacking(store, wanted)
    needed = _present(catalogue, wanted)
    staging = store.with_suffix(".partial")
    begun = Manifest.read(staging)
    if not (begun and begun.catalogue.agrees_with(catalogue)):
        shutil.rmtree(staging, ignore_errors=True)
    catalogue.write(staging)
    Manifest(catalogue).write(staging)

    chunks = [chunk for name in needed for chunk in _chunks(catalogue, staging, name)]
    holed = _download(server, chunks, [name for name in needed if not needed[name]], label)
    manifest.holed = sorted({*manifest.holed} - {*needed} | holed)
    for name in needed:
        manifest.chunks[name] = {c.key: c.size for c in chunks if c.name == name}
        if name in holed:
            del manifest.chunks[name]
    whole = [name for name in needed if name not in holed]
    if old:
        _move_arrays(whole, staging, store)
    else:
        with atomic_write(store, overwrite=True) as draft:
            catalogue.write(draft)
            _move_arrays(whole, staging, draft)
    manifest.write(store)
    _manifest_path(staging).unlink()
    shutil.rmtree(staging, ignore_errors=True)
    return manifest


def _manifest_path(store: Path) -> Path:
    return store.with_name(f"{store.name}.json")


def _present(catalogue: Catalogue, wanted: Sequence[Wanted]) -> dict[str, bool]:
    """The name that each wanted array has in this store, and whether it is needed."""
    found: dict[str, bool] = {}
    for array in wanted:
        name = next((name for name in array.names if name in catalogue.arrays), None)
        if name:
            found[name] = array.needed or found.get(name, False)
        elif array.needed:
            has = f", only {', '.join(sorted(catalogue.arrays))}" if catalogue.consolidated else ""
            raise DownloadError(f"the store has no variable {array.names[0]!r}{has}")
    return found


def _move_arrays(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        shutil.rmtree(target / name, ignore_errors=True)
        (source / name).replace(target / name)


@dataclass(frozen=True)
class _Chunk:
    name: str
    key: str
    path: Path
    array: Any
    region: tuple[slice, ...]
    raw_bytes: int
    is_blosc: bool

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def is_sound(self) -> bool:
        if not self.size:
            return False
        if self.is_blosc:  # Blosc trusts the length in its header, and would read past the end.
            with self.path.open("rb") as file:
                if int.from_bytes(file.read(16)[12:], "little") != self.size:
                    return False
        try:
            self.array[self.region]
        except Exception:  # Each codec fails in a way of its own.
            return False
        return True


def _chunks(catalogue: Catalogue, staging: Path, name: str) -> Iterator[_Chunk]:
    codecs = catalogue.codecs(name)
    if "pickle" in codecs.lower():
        raise DownloadError(f"{name} is stored as a pickle, which could run code")
    catalogue.write(staging, name)
    try:
        array = zarr.open_array(staging / name, mode="r")
        shape = array.shards or array.chunks
        grid = [-(-length // step) for length, step in zip(array.shape, shape, strict=True)]
    except Exception as error:
        raise DownloadError(f"the description of {name} cannot be read ({error})") from error
    raw_bytes = math.prod(shape) * array.dtype.itemsize
    limits.FIXES.check(math.prod(array.shape), _CHECK_THE_ADDRESS)
    CHUNKS.check(math.prod(grid), _CHECK_THE_ADDRESS)
    CHUNK_BYTES.check(raw_bytes, _CHECK_THE_ADDRESS)
    is_blosc = '"blosc"' in codecs and not array.shards and "crc32" not in codecs
    for index in np.ndindex(*grid):
        key = array.metadata.encode_chunk_key(index)
        region = tuple(
            slice(i * step, (i + 1) * step) for i, step in zip(index, shape, strict=True)
        )
        yield _Chunk(name, key, staging / name / key, array, region, raw_bytes, is_blosc)


def _download(
    server: Server, chunks: list[_Chunk], optional: Collection[str], label: str | None
) -> set[str]:
    """Fetch the chunks that are not here yet, and return the optional arrays that lack some."""
    holed: set[str] = set()

    def fetch(chunk: _Chunk) -> None:
        if chunk.name in holed or chunk.is_sound():
            return
        most = 2 * chunk.raw_bytes + 64_000_000  # Room for strings, and for codecs that inflate.
        try:
            server.save(f"{chunk.name}/{chunk.key}", chunk.path, most=most, is_sound=chunk.is_sound)
        except AbsentError:
            if chunk.name not in optional:
                raise
            holed.add(chunk.name)

    with (
        tqdm(total=len(chunks), desc=label, unit="chunk", disable=label is None) as bar,
        ThreadPoolExecutor(_CONNECTIONS) as connections,
    ):
        try:
            for done in as_completed([connections.submit(fetch, chunk) for chunk in chunks]):
                done.result()
                bar.update()
        except BaseException:
            server.cancelled.set()
            connections.shutdown(cancel_futures=True)
            raise
    return holed
