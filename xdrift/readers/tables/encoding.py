"""From the bytes of a text file in any usual encoding to UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

from xdrift.errors import DriftError
from xdrift.readers import sizes
from xdrift.readers.vocabulary import in_english

OTHER_SCRIPT = (
    'The file is neither UTF-8 nor Western European: give its encoding=, such as "cp1251", "gbk" '
    'or "cp932".'
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1251", "koi8-r", "cp866", "cp1250", "cp1253"),
    *("gb18030", "cp950", "cp932", "euc-jp", "cp949"),
)
_CONTROL = bytes([*range(1, 9), *range(14, 26), 28, 29, 31])
# Western European words have an accent here and there, and other scripts little else.
_STRAY_BYTES = re.compile("[\udc80-\udcff]{3}|(?:[\udc80-\udcff][^\\s\\d]?){4}")
_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Decoded(NamedTuple):
    """UTF-8 text, the code page that it was taken to be in, and whether that has garbled it."""

    data: bytes
    assumed: str = ""
    garbled: bool = False


def to_utf8(data: bytes, encoding: str | None) -> Decoded:
    """Decode as the user, a byte-order mark or the bytes themselves say."""
    assumed, garbled = "", False
    encoding = encoding or _wide_encoding(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise DriftError(f'encoding={encoding!r} is not known: try "utf-8".') from None
        except ValueError as error:
            raise DriftError(
                f"It is not {encoding} text ({error}). Give the right one with encoding=."
            ) from error
    head = data[:4096]
    if len(head) - len(head.translate(None, _CONTROL)) > 0.02 * len(head) + 2:
        raise DriftError(
            "It is not text, netCDF, Zarr, Parquet, MATLAB or an Excel workbook. Save it as one of "
            "those, or give encoding= if it is text."
        )
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError:
            if page := _code_page(data):
                return to_utf8(data, page)._replace(assumed=page)
            assumed = "cp1252"
            escaped = data.decode(errors="surrogateescape")
            garbled = bool(_STRAY_BYTES.search(escaped))
            data = escaped.translate(_AS_WESTERN).encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data or b"\x1a" in data:
        data = data.translate(None, b"\0\x1a")
    return Decoded(data, assumed, garbled)


def _code_page(data: bytes) -> str | None:
    """The code page in which the first lines have words for longitude and latitude."""
    for page in _CODE_PAGES:
        words = in_english(data[:20_000].decode(page, "replace")).lower()
        if re.search(r"\blon", words) and re.search(r"\blat", words):
            with suppress(UnicodeDecodeError):
                return None if page == "cp1252" or not data.decode(page) else page
    return None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2], data[1:400:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) > 0 and not others.count(0):
            return encoding
    return None


def refuse_long_lines(data: bytes) -> None:
    """Refuse text that is no table, before anything tries to split its lines."""
    start = 0
    while len(data) - start > sizes.LINE_BYTES.most:
        end = data.rfind(b"\n", start, start + sizes.LINE_BYTES.most + 1)
        if end < 0:
            end = data.find(b"\n", start)
            length = (len(data) if end < 0 else end) - start
            sizes.LINE_BYTES.check(length, "It is not a table with one fix on each line.")
        start = end + 1
