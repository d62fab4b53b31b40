"""Unpack gzip, bzip2, xz and zip files, within limits."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO, Any

from xdrift.errors import DriftError
from xdrift.readers import names, sizes

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_PIECE = 1_000_000
# Reading a table takes about this many times the size of its text.
_WORKING_COPIES = 4


def check_fits(size: int) -> None:
    """Refuse a table that the memory cannot hold."""
    sizes.check_fits(_WORKING_COPIES * size)


def unpack(data: bytes) -> bytes:
    """The content of a compressed file. Any other file, and a workbook, comes back as it is."""
    source = io.BytesIO(data)
    for magic, opener in _STREAMS.items():
        if data.startswith(magic):
            with opener(source) as stream:
                return _read_within_limits(stream, source)
    if not data.startswith(_ZIP):
        return data
    with zipfile.ZipFile(source) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return data
        members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
        if len(members) != 1:
            raise DriftError(
                f"It is an archive of {names.listing(members, 5)}. Unpack it and open the folder, "
                "or save it as .xlsx or CSV if it is a spreadsheet."
            )
        with archive.open(members[0]) as stream:
            return _read_within_limits(stream, source)


def _read_within_limits(stream: IO[bytes], source: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        content.write(piece)
        sizes.check_expansion(content.tell(), source.tell(), sizes.TEXT_EXPANSION)
        check_fits(content.tell())
    return content.getvalue()
