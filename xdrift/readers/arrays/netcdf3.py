"""The length that a classic netCDF file must have.

The library reads a missing end as zeros, without a word, and does not tell where each variable
begins. So this walks the header, as the format's specification lays it out.
"""

import math
from pathlib import Path
from typing import IO

from xdrift.errors import DriftError

_BYTES_OF_TYPE = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def refuse_if_cut(path: Path) -> None:
    """Refuse a netCDF-3 file that ends before its data do."""
    with path.open("rb") as file:
        if _Header(file).end_of_data() > path.stat().st_size:
            raise DriftError(
                "It is shorter than its header says, so it was cut off: get a new copy."
            )


class _Header:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._number()
        if records == 256**self.count_bytes - 1:  # A stream, which is as long as the file.
            records = 0
        lengths = []
        for _ in self._entries():
            self._skip(self._number())
            lengths.append(self._number())
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._entries()]
        slices = [size for _, size, grows in variables if grows]
        stride = slices[0] if len(slices) == 1 else sum(size + -size % 4 for size in slices)
        ends = (
            begin + size + grows * (records - 1) * stride
            for begin, size, grows in variables
            if records or not grows
        )
        return max(ends, default=0)

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where it begins, its bytes or those of one record, and whether it has records."""
        self._skip(self._number())
        shape = [lengths[self._number()] for _ in range(self._number())]
        self._skip_attributes()
        size = _BYTES_OF_TYPE[self._number(4)] * math.prod(filter(None, shape))
        self._number()
        return self._number(self.offset_bytes), size, 0 in shape

    def _skip_attributes(self) -> None:
        for _ in self._entries():
            self._skip(self._number())
            self._skip(_BYTES_OF_TYPE[self._number(4)] * self._number())

    def _entries(self) -> range:
        self._number(4)
        return range(self._number())

    def _number(self, size: int | None = None) -> int:
        if not (digits := self.file.read(size or self.count_bytes)):
            raise EOFError("the header is cut short")
        return int.from_bytes(digits)

    def _skip(self, size: int) -> None:
        self.file.seek(size + -size % 4, 1)
