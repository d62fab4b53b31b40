"""Names for the columns of a text file that has no row of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from xdrift.errors import DriftError
from xdrift.readers import names
from xdrift.readers.options import Options
from xdrift.readers.tables import gdp_ascii
from xdrift.readers.tables.headers import Row

_LEGEND = re.compile(
    r"(?i)\W*(?:(?:col(?:umn)?|field)\W*(\d{1,3})\W+|(\d{1,3})\s*[.:)=-]\s+)(\w.*)"
)
_CARTHE = "id,date,time,lat,lon,position_error,u,v,velocity_error"
_CARTHE_ROW = re.compile(r"\S+ \d{4}-\d\d-\d\d \d\d:\d\d:[\d.]+( -?\d+\.\d+){2}( \S+){4}")


class Naming(NamedTuple):
    """The layout that was recognised, its column names, and what is said of each."""

    layout: str
    headings: list[str]
    descriptions: Sequence[str] = ()


def recognise(preamble: list[str], rows: Sequence[Row], options: Options) -> Naming | None:
    """Name the columns as the user, a numbered legend or a well-known layout does."""
    width = len(rows[0])
    if options.columns:
        return Naming("text table", options.columns.split(","))
    legend = {int(m[1] or m[2]): m[3].strip() for m in map(_LEGEND.match, preamble) if m}
    if sorted(legend) == list(range(1, width + 1)):
        described = [legend[number] for number in sorted(legend)]
        headings = [re.split(r" - |[(\[,;]", text)[0].strip(" $") for text in described]
        if all(any(names.likelihood(name, role) for name in headings) for role in ("lon", "lat")):
            return Naming("text table with a legend", headings, described)
    if 2 * sum(map(gdp_ascii.is_row, rows)) > len(rows):
        return Naming(gdp_ascii.LAYOUT, list(gdp_ascii.UNITS), list(gdp_ascii.UNITS.values()))
    marked = any(line.startswith("%") for line in preamble) or re.match("CARTHE|[A-Z]_", rows[0][0])
    if marked and 2 * sum(bool(_CARTHE_ROW.fullmatch(" ".join(row))) for row in rows) > len(rows):
        return Naming("CARTHE ASCII", _CARTHE.split(","), [""] * 5 + ["m"] + ["m s-1"] * 3)
    return None


def unnamed(row: Row) -> DriftError:
    """The error for columns that nothing names."""
    return DriftError(
        f"No header names the {len(row)} columns of rows such as {' '.join(row)[:100]!r}, so "
        'longitude cannot be told from latitude. Name them all, as in columns="id,time,lat,lon".'
    )
