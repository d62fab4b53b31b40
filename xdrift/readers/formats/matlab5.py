"""Check the sizes and the nesting that a MATLAB file of version 5 to 7 declares.

SciPy's reader believes them: a wrong one can take all the memory or end the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from xdrift.errors import DriftError
from xdrift.readers import sizes
from xdrift.readers.formats.nested import DEPTH

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
# How many plain elements an array of each class begins with. The others have four.
_PLAIN_ELEMENTS = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6, _FUNCTION: 3}
_COMPLEX = 0x800
_PIECE = 1_000_000


def checked(data: bytes) -> bytes:
    """The file without compression, if every array holds just what it declares."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    _require(order is not None)
    whole = bytearray(data[:_HEADER_BYTES])
    for kind, content in _elements(memoryview(data)[_HEADER_BYTES:], str(order), padded=False):
        if kind == _COMPRESSED:
            unpacked = _unpacked(content, len(whole), len(data))
            (kind, content), *others = _elements(memoryview(unpacked), str(order), padded=False)
            _require(not others)
        _require(kind == _MATRIX)
        _check_array(content, str(order), 1)
        whole += struct.pack(f"{order}II", kind, len(content))
        whole += content
    return bytes(whole)


def _unpacked(content: memoryview, so_far: int, stored: int) -> bytearray:
    stream, unpacked = zlib.decompressobj(), bytearray()
    for start in range(0, len(content), _PIECE // 100):
        unpacked += stream.decompress(content[start : start + _PIECE // 100])
        sizes.check_expansion(so_far + len(unpacked), stored, sizes.TEXT_EXPANSION)
        sizes.check_fits(4.0 * (so_far + len(unpacked)), "Save the tracks in a file of their own.")
    return unpacked


def _elements(data: memoryview, order: str, *, padded: bool) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        _require(place + 8 <= len(data))
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if small := kind >> 16:  # Up to four bytes share the tag's eight.
            _require(small <= 4 and kind & 0xFFFF in _PLAIN_TYPES)
            yield kind & 0xFFFF, data[place + 4 : place + 4 + small]
            place += 8
        else:
            _require(place + 8 + size <= len(data))
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (-size % 8 if padded else 0)


def _check_array(data: memoryview, order: str, depth: int) -> None:
    DEPTH.check(depth, "Save the tracks in a flatter file.")
    if not (elements := list(_elements(data, order, padded=True))):
        return
    _require(len(elements[0][1]) == 8 and len(data) % 8 == 0)
    flags = struct.unpack_from(f"{order}I", elements[0][1])[0]
    kind = flags & 0xFF
    plain = _PLAIN_ELEMENTS.get(kind, 4) + bool(flags & _COMPLEX and _SPARSE <= kind < _FUNCTION)
    _require(len(elements) >= plain and all(t in _PLAIN_TYPES for t, _ in elements[:plain]))
    children = int(kind in (_FUNCTION, _OPAQUE))
    if kind not in (_OPAQUE, _SPARSE):
        shape = [size for (size,) in struct.iter_unpack(f"{order}i", elements[1][1])]
        _require(0 < len(shape) <= 32 and min(shape) >= 0 and math.prod(shape) <= len(data))
        _require(math.prod(filter(None, shape)) < 2**24 or all(shape))
        children += math.prod(shape) * (kind == _CELL)
        if kind in (_STRUCT, _OBJECT):
            (length,) = struct.unpack(f"{order}i", elements[plain - 2][1])
            _require(length > 0)
            children = math.prod(shape) * (len(elements[plain - 1][1]) // length)
    _require([t for t, _ in elements[plain:]] == [_MATRIX] * children)
    for _, child in elements[plain:]:
        _check_array(child, order, depth + 1)


def _require(condition: bool) -> None:
    if not condition:
        raise DriftError(
            "An array in it does not hold what it declares. It is damaged or only partly copied: "
            "get a new copy."
        )
