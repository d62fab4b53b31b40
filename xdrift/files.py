"""Atomic writes: a path holds the old thing or the whole new one, never a part."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from xdrift.errors import DriftError

PathLike: TypeAlias = str | os.PathLike[str]

_ZARR_MARKERS = ("zarr.json", ".zgroup")


def check_writable(path: PathLike, *, overwrite: bool = False) -> Path:
    """Refuse a target that a write would fail on, so that a long job can check before it starts."""
    if not isinstance(path, str | os.PathLike):
        raise DriftError(f"{path!r} is not a path: give the name of the file to write.")
    target = Path(path).expanduser()
    if target.exists() or target.is_symlink():
        if not overwrite:
            raise DriftError(
                f"{target} already exists. Choose another name, or replace it with "
                "overwrite=True (--overwrite on the command line)."
            )
        if target.is_dir() and not _is_store_or_empty(target):
            raise DriftError(f"{target} is a folder but not a Zarr store: choose another name.")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise DriftError(f"Cannot write {target}: {folder} is not a writable folder.")
    return target


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path for a file or a Zarr store, and move it to ``path`` on success."""
    target = check_writable(path, overwrite=overwrite)
    scratch = None
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".xdrift-", dir=target.parent))
        draft = scratch / target.name
        yield draft
        check_writable(target, overwrite=overwrite)  # Something may have appeared meanwhile.
        _move_into_place(draft, target, aside=scratch / f"{target.name}.old")
    except OSError as error:
        raise DriftError(
            f"Cannot write {target}: {error.strerror or error}. Check the free space and the "
            "permissions there, or choose another place."
        ) from error
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_into_place(draft: Path, target: Path, aside: Path) -> None:
    if not (target.exists() and (target.is_dir() or draft.is_dir())):
        draft.replace(target)
        return
    # A folder cannot be replaced in one call, so the old one is kept until the new one stands.
    try:
        target.replace(aside)
        draft.replace(target)
    finally:
        if not target.exists():
            aside.replace(target)


def _is_store_or_empty(folder: Path) -> bool:
    return any((folder / name).exists() for name in _ZARR_MARKERS) or not any(folder.iterdir())
