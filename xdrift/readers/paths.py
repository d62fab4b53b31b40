"""From what the user gave to the files that it stands for."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from xdrift.errors import DriftError
from xdrift.files import PathLike
from xdrift.readers import sizes

_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_NOT_DATA = re.compile(
    r"(?i)^(\.|~\$|_(success|(common_)?metadata)$|readme|licen[cs]e|thumbs\.db|desktop\.ini)"
    r"|\.(png|jpe?g|gif|svg|tiff?|mp4|pdf|docx?|pptx?|md|rst|html?|xml|ya?ml|toml|py|pyc|"
    r"ipynb|m|r|sh|md5|sha\d*|crc|bak|partial)$"
)


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def expand(source: PathLike) -> list[Path]:
    """The file or store itself, or the data files in a folder or that match a pattern."""
    text = os.fsdecode(source)
    if re.match(r"[a-z][a-z0-9+]+://", text):
        raise DriftError(
            f"{text} is an address: download the file first, or open it with xarray or pandas "
            "and pass the result."
        )
    try:
        path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path raises for an unknown user.)
        run = path if path.exists() else Path(f"{path}.partial")
        if run.suffix == ".partial" and (run / "run.json").exists():
            raise DriftError(
                f"{text} is an unfinished simulation: repeat the call that began it to finish it."
            )
        if text and path.exists():
            if not path.is_dir() or is_zarr(path):
                return [path]
            found, where = _within(path), f"The folder {path} holds"
        elif re.search(r"[*?\[]", text):
            matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
            found, where = _data_among(matches), f"The pattern {text} matches"
        else:
            raise DriftError(f"{text!r} does not exist. Check the name and the working folder.")
        files = list(found)
    except (OSError, ValueError) as error:
        if isinstance(error, DriftError):
            raise
        raise DriftError(f"Cannot read {text[:200]!r}: {error}. Check the path.") from error
    if not files:
        raise DriftError(f"{where} no data files. Check the name and the working folder.")
    sizes.FILES.check(len(files), "Open a part of them.")
    return files


def _within(folder: Path) -> Iterator[Path]:
    entries = sorted(folder.iterdir())
    # A link to a folder could lead back to this one.
    return _data_among(p for p in entries if not (p.is_symlink() and p.is_dir()) or is_zarr(p))


def _data_among(paths: Iterator[Path]) -> Iterator[Path]:
    for path in paths:
        if _NOT_DATA.search(path.name) or any(map(is_zarr, list(path.parents)[:3])):
            continue
        if path.is_dir() and not is_zarr(path):
            yield from _within(path)
        else:
            yield path
