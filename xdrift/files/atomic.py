"""Atomic writes: a path holds the old thing or the whole new one, never a part or a mixture.

A write works in a hidden folder beside its target, which the next write clears if it is killed:

    lock         held from first to last
    <token>/     the draft
    old          the store that is being replaced
    replacing    at a URL, the mark that the target is being filled
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from xdrift.errors import DriftError
from xdrift.files.locations import (
    Location,
    PathLike,
    copy,
    exists,
    files_in,
    is_remote,
    is_web,
    locate,
    make_folder,
    put,
    remove,
    reporting,
)
from xdrift.files.lock import Lock

ZARR_MARKERS = (".zmetadata", ".zgroup", "zarr.json")
"""A store opens only if it has one of these, so they are the first to go and the last to come."""

_inputs: ContextVar[tuple[Location, ...]] = ContextVar("inputs", default=())


@contextmanager
def protecting(inputs: Iterable[Location]) -> Iterator[None]:
    """Refuse any write that would replace or change one of ``inputs``."""
    token = _inputs.set(tuple(inputs))
    try:
        yield
    finally:
        _inputs.reset(token)


def check_writable(path: PathLike, *, overwrite: bool = False) -> Location:
    """Refuse a target that a write would fail on, so that a long job can check before it starts."""
    target = locate(path)
    if is_remote(target):
        _check_url(target)
    with reporting(target, "write"):
        for source in _inputs.get():
            if _holds(source, target) or _holds(target, source):
                raise DriftError(
                    f"Writing {target} would change the input {source}. Choose another output."
                )
        if exists(target) and not _is_half_filled(target):
            _check_replaceable(target, overwrite)
        if not is_remote(target):
            folder = next(parent for parent in target.absolute().parents if parent.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise DriftError(f"Cannot write {target}: {folder} is not a writable folder.")
    return target


@dataclass(frozen=True)
class Claim:
    """One write's hold on its target."""

    target: Location
    overwrite: bool
    lock: Lock

    @property
    def drafts(self) -> Location:
        """A folder of its own, on the target's file system."""
        return _scratch(self.target) / self.lock.token

    def publish(self, draft: Location) -> None:
        """Put a finished file or store in the target's place."""
        self.lock.check()
        check_writable(self.target, overwrite=self.overwrite)  # Other programs take no lock.
        if is_remote(self.target):
            _copy_into_place(draft, self.target)
        else:
            _move_into_place(draft, self.target)


@contextmanager
def claiming(path: PathLike, *, overwrite: bool = False) -> Iterator[Claim]:
    """Hold ``path`` against other runs, and leave nothing behind but what is published."""
    target = check_writable(path, overwrite=overwrite)
    scratch = _scratch(target)
    try:
        with reporting(target, "write"), Lock(scratch / "lock", target) as lock:
            claim = Claim(target, overwrite, lock)
            _clear_killed_write(target)
            check_writable(target, overwrite=overwrite)
            try:
                make_folder(claim.drafts)
                with reporting(target, "write"):  # While a full disk can still be seen to be full.
                    yield claim
            finally:
                with suppress(Exception):  # The next write clears what is left.
                    remove(claim.drafts)
    finally:
        with suppress(Exception):  # It is not empty if another run holds it.
            if not is_remote(scratch):
                scratch.rmdir()
            elif not (scratch.fs.async_impl or files_in(scratch)):
                remove(scratch)


@contextmanager
def atomic_write(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a path on a disk for a file or a Zarr store, and put that at ``path`` on success."""
    with claiming(path, overwrite=overwrite) as claim:
        name = claim.target.name
        if is_remote(claim.target):
            with tempfile.TemporaryDirectory(prefix=_local_prefix(claim.target)) as folder:
                yield (draft := Path(folder, name))
                inside = [f"{name}/{file}" for file in files_in(draft)]
                copy(Path(folder), claim.drafts, inside if draft.is_dir() else [name])
        else:
            yield claim.drafts / name
        claim.publish(claim.drafts / name)


def is_zarr(folder: Location) -> bool:
    """Whether a folder is a Zarr store."""
    return any((folder / marker).is_file() for marker in ZARR_MARKERS)


def _check_url(target: Location) -> None:
    if is_web(target):
        raise DriftError(
            f"{target} can only be read. Give a path, or a URL such as s3://bucket/name."
        )
    # The clients would take these for a pattern, and replace all that it matches.
    if not target.name or set(target.path) & set("*?["):
        raise DriftError(
            f"Cannot write {target}: give a name within the bucket, without *, ? or [."
        )


def _check_replaceable(target: Location, overwrite: bool) -> None:
    if not overwrite:
        raise DriftError(
            f"{target} already exists. Choose another name, or replace it with "
            "overwrite=True (--overwrite on the command line)."
        )
    if target.is_dir() and not is_zarr(target) and any(target.iterdir()):
        raise DriftError(f"{target} is a folder but not a Zarr store: choose another name.")


def _holds(outer: Location, inner: Location) -> bool:
    """Whether two locations are one, or the second lies in the first, by whatever name or link."""
    if is_remote(outer) or is_remote(inner):
        alike = type(outer) is type(inner)
        return alike and f"{inner.path}/".startswith(f"{outer.path.rstrip('/')}/")
    if not outer.exists():
        return False
    inner = inner.resolve()
    return any(each.exists() and each.samefile(outer) for each in (inner, *inner.parents))


def _scratch(target: Location) -> Location:
    return target.parent / f".xdrift-{_digest(target.name)}"


def _local_prefix(target: Location) -> str:
    return f"xdrift-{_digest(str(target))}-"


def _digest(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


def _is_half_filled(target: Location) -> bool:
    """Whether a write began to fill a URL, and stopped before the store there could be opened."""
    marked = is_remote(target) and exists(_scratch(target) / "replacing")
    return marked and not any(
        p.is_file() for p in (target, target / ".zgroup", target / "zarr.json")
    )


def _clear_killed_write(target: Location) -> None:
    scratch = _scratch(target)
    if _is_half_filled(target):
        _fill(scratch / "old", target)
    if is_remote(target):
        for folder in Path(tempfile.gettempdir()).glob(f"{_local_prefix(target)}*"):
            with suppress(OSError):  # It may be another user's.
                remove(folder)
    elif exists(scratch / "old") and not exists(target):
        (scratch / "old").replace(target)
    # The mark goes first: it says that "old" is whole.
    for entry in sorted(scratch.iterdir(), key=lambda entry: entry.name != "replacing"):
        if entry.name != "lock":
            remove(entry)


def _move_into_place(draft: Path, target: Path) -> None:
    if not (target.exists() and (target.is_dir() or draft.is_dir())):
        draft.replace(target)
        return
    # A folder cannot be replaced in one call, so the old one is kept until the new one stands.
    aside = _scratch(target) / "old"
    try:
        target.replace(aside)
        draft.replace(target)
    finally:
        if not target.exists():
            aside.replace(target)
    remove(aside)


def _copy_into_place(draft: Location, target: Location) -> None:
    """With no rename, what is replaced is first copied aside, and put back after a failure."""
    if not (draft.is_dir() or target.is_dir()):
        target.fs.cp_file(draft.path, target.path)  # One object is replaced in one step.
        return
    aside, mark = _scratch(target) / "old", _scratch(target) / "replacing"
    _fill(target, aside)
    put(mark, b"")
    try:
        _fill(draft, target)
    except BaseException as error:
        try:
            _fill(aside, target)
        except Exception:
            raise DriftError(
                f"Cannot write {target}: {error}. Anything that was there is kept at {aside}, "
                "and the next write to the same path first puts it back."
            ) from error
        remove(mark)
        remove(aside)
        raise
    remove(mark)
    remove(aside)


def _fill(source: Location, target: Location) -> None:
    """Make a URL a copy of a store, a file or nothing. A store opens only once it is whole."""
    if exists(target):
        for name in (*ZARR_MARKERS, ".zattrs"):
            remove(target / name)
        remove(target)
    if names := files_in(source):
        last = [name for name in (".zattrs", *ZARR_MARKERS) if name in names]
        for group in ([name for name in names if name not in last], *([name] for name in last)):
            copy(source, target, group)
    elif source.is_file():
        target.fs.cp_file(source.path, target.path)
