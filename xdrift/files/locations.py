"""Paths and URLs alike, and the few operations that differ between a disk and an object store."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from upath import UPath

from xdrift.errors import DriftError

PathLike: TypeAlias = str | os.PathLike[str]
StorageOptions: TypeAlias = Mapping[str, Any] | None
Location: TypeAlias = Any
"""A `pathlib.Path`, or for a URL a `upath.UPath`, which has its methods but is no subclass."""

_URL = re.compile(r"(\w+::)*[a-zA-Z][\w+.-]+://")
# Their errors are not all OSErrors.
_CLIENTS = ("aiobotocore", "aiohttp", "azure", "botocore", "fsspec", "gcsfs", "google", "s3fs")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NEARLY_FULL = 2**20


def is_url(path: Any) -> bool:
    """Whether the argument is text such as ``"s3://bucket/name"``."""
    return isinstance(path, str) and bool(_URL.match(path))


def locate(path: Any, storage_options: StorageOptions = None) -> Location:
    """A user's path or URL. A URL carries its ``storage_options`` from here on."""
    if not (storage_options is None or isinstance(storage_options, Mapping)):
        raise DriftError('storage_options= takes a dict, such as {"anon": True}.')
    if is_url(path) or isinstance(path, UPath):
        return _at_url(path, dict(storage_options or {}))
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise DriftError(
            f"{path!r:.80} is not a path: give the name of a file or a store, or a URL."
        )
    if re.match(r"(s3a?|gc?s|az|abfs|https?|memory):/", text := os.fsdecode(path)):
        raise DriftError(
            f"{text} looks like a URL that has lost a slash, as pathlib.Path makes it. Give the "
            "URL as a string."
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path raises for an unknown user.)


def is_remote(location: Location) -> bool:
    """Whether it is at a URL."""
    return isinstance(location, UPath)


def is_web(location: Location) -> bool:
    """Whether it is on a web server, which cannot be listed or written."""
    return is_remote(location) and location.protocol in ("http", "https")


def exists(location: Location) -> bool:
    """Whether anything is there now, whatever an earlier listing said."""
    if not is_remote(location):
        return os.path.lexists(location)
    location.fs.invalidate_cache()
    return location.exists()


def files_in(folder: Location) -> list[str]:
    """The names of all the files below a folder, relative to it and with forward slashes."""
    if not is_remote(folder):
        walk = os.walk(folder, followlinks=True)
        within = ((Path(root).relative_to(folder).as_posix(), names) for root, _, names in walk)
        return [f"{root}/{name}".removeprefix("./") for root, names in within for name in names]
    folder.fs.invalidate_cache()
    prefix = folder.path.rstrip("/") + "/"
    found = folder.fs.find(folder.path)
    return [name.removeprefix(prefix) for name in found if name.startswith(prefix)]


def make_folder(folder: Location) -> None:
    """Make a folder and its parents, where there is such a thing."""
    # An object store has none, and its client would create a misspelt bucket.
    if not (is_remote(folder) and folder.fs.async_impl):
        folder.mkdir(parents=True, exist_ok=True)


def fetch(file: Location) -> bytes | None:
    """The present content of a small file, or None if there is no such file."""
    with suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return file.fs.cat_file(file.path) if is_remote(file) else file.read_bytes()
    return None


def put(file: Location, content: bytes) -> None:
    """Write a small file in one step."""
    make_folder(file.parent)
    if is_remote(file):
        file.fs.pipe_file(file.path, content)
        return
    draft = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def remove(location: Location) -> None:
    """Remove a file or a whole folder, if it is there."""
    with suppress(FileNotFoundError):
        if is_remote(location):
            if exists(location):
                location.fs.rm(location.path, recursive=True)
        elif location.is_dir() and not location.is_symlink():
            shutil.rmtree(location)
        else:
            location.unlink()


def copy(source: Location, target: Location, names: list[str]) -> None:
    """Copy the named files of a folder to a folder at a URL: within the server if both are."""
    if not names:
        return
    for folder in {(target / name).parent for name in names}:
        make_folder(folder)
    sources = [(source / name).path if is_remote(source) else str(source / name) for name in names]
    send = target.fs.copy if is_remote(source) else target.fs.put
    send(sources, [(target / name).path for name in names])


def move(source: Location, target: Location) -> None:
    """Move a folder to where nothing is, on one file system. At a URL that takes many steps."""
    if is_remote(target):
        copy(source, target, files_in(source))
        remove(source)
    else:
        source.replace(target)


@contextmanager
def reporting(location: Location, verb: str, then: str = "") -> Iterator[None]:
    """Turn a failure of the disk or the server into one message."""
    try:
        yield
    except DriftError:
        raise
    except Exception as error:
        from_client = is_remote(location) and type(error).__module__.startswith(_CLIENTS)
        # The netCDF library reports a failed write without its cause.
        from_netcdf = isinstance(error, RuntimeError) and str(error).startswith("NetCDF")
        if not (isinstance(error, OSError) or from_client or from_netcdf):
            raise
        raise DriftError(f"Cannot {verb} {location}: {_why(location, error)}{then}") from error


def _why(location: Location, error: Exception) -> str:
    cause = str(getattr(error, "strerror", None) or error or type(error).__name__).rstrip(".")
    if getattr(error, "errno", None) in _NO_ROOM:
        return f"{cause}. Make room there, or choose another place."
    if is_remote(location):
        return (
            f"{cause}. Check the address and the keys in storage_options=; a public bucket needs "
            '{"anon": True} on S3 and {"token": "anon"} on Google Cloud.'
        )
    with suppress(OSError, StopIteration):
        folder = next(parent for parent in location.absolute().parents if parent.exists())
        if shutil.disk_usage(folder).free < _NEARLY_FULL:
            return "No space left on device. Make room there, or choose another place."
    return f"{cause}. Check the free space and the permissions there, or choose another place."


def _at_url(url: Any, options: dict[str, Any]) -> Location:
    try:
        location = UPath(url, **options)
        if location.protocol in ("", "file", "local"):
            return Path(location.path)
        with reporting(location, "reach"):
            location.fs.invalidate_cache()
    except ImportError as error:
        raise DriftError(
            f"{url} needs a client that is not installed ({error}). The extra 'cloud' has those "
            'for s3:// and gs://: pip install ".[cloud]" in the folder of xdrift.'
        ) from error
    except DriftError:
        raise
    except (ValueError, TypeError) as error:
        raise DriftError(
            f"{url} cannot be opened ({error}). Check the address and storage_options=."
        ) from error
    return location
