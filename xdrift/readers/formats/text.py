"""Read a text file as a table: find its separator, its header and where its rows begin."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import NamedTuple

from xdrift.errors import DriftError
from xdrift.readers import names, sizes
from xdrift.readers.fixes import NoRowsError
from xdrift.readers.options import Options
from xdrift.readers.tables import (
    delimited,
    encoding,
    fixed_width,
    gdp_ascii,
    headerless,
    headers,
    sections,
    uneven_rows,
)
from xdrift.readers.tables.headers import Row
from xdrift.readers.tables.table import Table, distinct_names, text_column

_HEAD_BYTES = 2_000_000
_HEAD_LINES = (100, 5000)
_COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//)")


class _Start(NamedTuple):
    """How a table begins. ``first`` is the number of its first line of data."""

    separator: str
    first: int
    naming: headerless.Naming
    header: int | None = None
    units: Sequence[Row] = ()


def read(data: bytes, options: Options) -> dict[str, Table]:
    """The table in the bytes of a text file, or its tables if they cannot be put together."""
    data, assumed, garbled = encoding.to_utf8(data, options.encoding)
    encoding.refuse_long_lines(data)
    lines = _first_lines(data)
    if gdp_ascii.is_directory(lines):
        raise NoRowsError(
            "It lists deployments and drogue dates, not fixes. Open the data file beside it."
        )
    start = _start(lines, options)
    if sections.title(lines[start.first :][:1]):
        start = start._replace(first=start.first + 1)
    header = None if start.header is None else lines[start.header]
    offset, above = _offset(lines, start), lines[: start.first]
    first, *later = sections.split(data, offset, above, header, start.separator, options)
    tables = [
        _table(first, _first_lines(first) if later else lines, start, options, as_text=bool(later))
    ]
    for piece in later:
        with suppress(NoRowsError):
            table = _later_table(piece, header, start, options)
            if list(table.columns) == list(tables[0].columns) or sections.has_times(
                list(table.columns)
            ):
                tables.append(table)
            else:
                tables[0].dropped["malformed_row"] += len(table)
    for table in tables:
        table.garbled = garbled
        if assumed:
            table.notes.append(
                f"text that is not UTF-8 was read as {assumed} (encoding= sets another)"
            )
    return sections.join(tables) if later else {"": tables[0]}


def _first_lines(data: bytes) -> list[str]:
    raw = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES[-1])
    whole = len(raw) <= _HEAD_LINES[-1] and len(data) <= _HEAD_BYTES
    return [line.decode() for line in (raw if whole else raw[:-1])]


def _offset(lines: list[str], start: _Start) -> int:
    return sum(len(line.encode()) + 1 for line in lines[: start.first])


def _later_table(data: bytes, header: str | None, first: _Start, options: Options) -> Table:
    """A table below the ``first``: under the same header, a header of its own, or only a title."""
    lines = _first_lines(data)
    rows = _split(lines[: _HEAD_LINES[0]], first.separator)
    begins = next((n for n, row in enumerate(rows) if _is_mostly_values(row)), len(rows))
    if header in lines[:begins]:
        number = lines.index(str(header))
        units = rows[number + 1 : number + 1 + headers.units_rows(rows[number + 1 :])]
        start = first._replace(first=number + 1 + len(units), header=number, units=units)
    elif begins < len(rows) and _carries_on(lines[:begins], rows[begins], first, options):
        start = first._replace(first=begins, header=None)
    else:
        start = _start(lines, options)
    return _table(data, lines, start, options, as_text=True)


def _carries_on(above: list[str], row: Row, first: _Start, options: Options) -> bool:
    """Whether the lines above a row are a title or a remark, even one about the positions."""
    found = [line for line in above if headers.is_header(line, options)]
    spare = len(row) - len(first.naming.headings)
    fits = spare == 0 or (first.separator == " " and 0 < spare < 4)
    timed = (sections.has_times(headers.split(x, m)) for x in found for m in headers.SEPARATORS)
    return not found or (fits and not any(timed))


def _table(
    data: bytes, lines: list[str], start: _Start, options: Options, *, as_text: bool
) -> Table:
    headings, mark, offset = start.naming.headings, start.separator, _offset(lines, start)
    sizes.COLUMNS.check(len(headings), "A table must have one fix on each line.")
    if not any(map(str.strip, lines[start.first :])):
        raise NoRowsError("There is a header but no rows of data. Check that the export is whole.")
    cut: list[Row] = []
    if not data.endswith(b"\n"):
        tail = data[max(offset, len(data) - _HEAD_BYTES // 20) :].decode(errors="replace")
        if uneven_rows.is_cut_off(last := _split(tail.split("\n")[-200:], mark), headings, options):
            data, cut = data[: data.rfind(b"\n") + 1], last[-1:]
    if mark == " ":
        header = None if start.header is None else _uncommented(lines[start.header])
        headings, columns, bad = fixed_width.read(
            memoryview(data)[offset:], header, headings, options
        )
    else:
        headings = _fitted(headings, _split(lines[start.first :][:200], mark))
        columns, bad = delimited.read(data, offset, mark, headings, options, as_text=as_text)
    if len(bad) > len(columns[0]):
        raise DriftError(
            f"{len(bad):,} rows do not have the {len(headings)} cells that the header has. "
            "Give the right separator=, or name every column with columns=."
        )
    headings = distinct_names(headings)
    described = dict(zip(headings, start.naming.descriptions, strict=False))
    table = Table(start.naming.layout, dict(zip(headings, columns, strict=True)))
    table.preamble = [x[:1000] for n, x in enumerate(lines[: start.first]) if n != start.header]
    table.units = headers.units(headings, start.units) or described
    table.dropped["malformed_row"] = len(bad + cut)
    if (above := sum(map(_is_like_a_fix, table.preamble))) > 2:
        table.dropped["above_the_header"] = above
    table.notes += ["the last line was cut off"] * len(cut)
    cells = zip(headings, zip_longest(*bad, fillvalue=""), strict=False)
    table.lost.append({name: text_column(column) for name, column in cells})
    return table


def _start(lines: list[str], options: Options) -> _Start:
    separators = [options.separator] if options.separator else headers.SEPARATORS
    tables: dict[str, list[Row]] = {}
    for count in _HEAD_LINES:
        tables = {mark: _split(lines[:count], mark) for mark in separators}
        if start := _under_header(lines[:count], tables, options):
            return start
        if start := _recognised(lines, tables, options):
            return start
        if len(lines) <= count:
            break
    return _without_header(tables)


def _under_header(
    lines: list[str], tables: dict[str, list[Row]], options: Options
) -> _Start | None:
    """The start of a table whose header names the positions, or None."""
    if options.columns:
        return None
    found = {}
    for mark, rows in tables.items():
        # A header may be commented out, though rows of data may not.
        rows = [
            _split([_uncommented(line)], mark)[0] if _is_commented_words(line) else row
            for line, row in zip(lines, rows, strict=True)
        ]
        if best := headers.find(rows, options):
            (filled, fitting, *rest), number = best
            # Spaces also split a line that has separators, so they must fit where those do not.
            found[mark] = ((filled, fitting, mark != " ", *rest), number, rows)
    if not found:
        return None
    mark = max(found, key=lambda mark: found[mark][0])
    score, number, rows = found[mark]
    if not score[0] and any(headers.is_data(row) for table in tables.values() for row in table):
        return None
    if not score[0] and (mark == " " or len(lines) == _HEAD_LINES[0]):
        return None
    if mark == " " and not (score[1] and score[2]) and _recognised(lines, tables, options):
        return None  # The line was prose that mentions longitude and latitude.
    if mark == " " and _is_commented_words(lines[number]) and _recognised(lines, tables, options):
        timed = any(names.likelihood(cell, "time") for cell in rows[number])
        if not timed or max(map(len, rows[number])) > 30:
            return None
    first = number + 1 + headers.units_rows(rows[number + 1 :])
    # Of files that were joined, the first may have had a header and no rows.
    again = (n for n in range(first - 1, number, -1) if set(rows[number]) <= set(rows[n]))
    number = next(again, number)
    first = next((n for n in range(number + 1, first) if lines[n].count('"') % 2), first)
    naming = headerless.Naming("text table", list(rows[number]))
    return _Start(mark, first, naming, number, rows[number + 1 : first])


def _without_header(tables: dict[str, list[Row]]) -> _Start:
    if not (found := _first_rows(tables)):
        raise NoRowsError(
            "It holds no table of times and positions. Check that it is the right file, or give "
            "its separator=."
        )
    mark, first, rows = found
    above = [row for row in tables[mark][:first] if len(row) == len(rows[0])]
    if not above:
        raise headerless.unnamed(rows[0])
    number = tables[mark].index(above[-2] if _is_units(above) else above[-1])
    naming = headerless.Naming("text table", list(tables[mark][number]))
    return _Start(mark, first, naming, number, tables[mark][number + 1 : first])


def _is_units(above: list[Row]) -> bool:
    return len(above) > 1 and any("deg" in cell.lower() or "°" in cell for cell in above[-1])


def _recognised(lines: list[str], tables: dict[str, list[Row]], options: Options) -> _Start | None:
    if found := _first_rows(tables):
        mark, first, rows = found
        if naming := headerless.recognise(lines[:first], rows, options):
            return _Start(mark, first, naming)
    return None


def _first_rows(tables: dict[str, list[Row]]) -> tuple[str, int, list[Row]] | None:
    """The separator that gives the most rows of values of one width, and the first of those."""
    best: tuple[tuple, str, int] | None = None
    for mark, rows in tables.items():
        widths = Counter(len(row) for row in rows if _is_mostly_values(row))
        for width, count in widths.most_common(1):
            # Where semicolons and commas both give a table, the commas are decimal marks.
            score = (round(count / len(rows), 1), mark != " ", mark != ",")
            if best is None or score > best[0]:
                best = score, mark, width
    if best is None:
        return None
    _, mark, width = best
    rows = tables[mark]
    numbers = [n for n, row in enumerate(rows) if len(row) == width and _is_mostly_values(row)]
    return mark, numbers[0], [[cell.strip() for cell in rows[n]] for n in numbers[:20]]


def _is_mostly_values(row: Row) -> bool:
    return headers.is_data(row) and sum(map(headers.is_value, row[:200])) >= 3


def _fitted(headings: list[str], rows: list[Row]) -> list[str]:
    """Make the header as wide as most rows, if the difference can only be read one way."""
    rows = [row for row in rows if headers.is_data(row)]
    if not rows:
        return headings
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    if width <= len(headings):
        return headings[:width] if not any(map(str.strip, headings[width:])) else headings
    if not any(cell.strip() for row in rows for cell in row[len(headings) :]):
        return headings + [""] * (width - len(headings))
    if width == len(headings) + 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
        return ["row", *headings]  # R writes row names without a heading.
    raise DriftError(
        f"There are {len(headings)} column names, but {width} cells in rows such as "
        f"{','.join(rows[0])[:100]!r}. If commas are decimal marks too, save it with semicolons "
        "between cells. Otherwise name every column with columns=."
    )


def _split(lines: list[str], separator: str) -> list[Row]:
    return [headers.split(line, separator) for line in lines]


def _is_like_a_fix(line: str) -> bool:
    timed = re.search(r"\d:\d\d|\d{4}-\d\d", line) and not headers.is_comment(line)
    return bool(timed) and len(re.findall(r"\d[.,]\d\d", line)) > 1 and "=" not in line


def _is_commented_words(line: str) -> bool:
    return bool(_COMMENT_MARK.match(line)) and not re.search(r"\d\.\d", line)


def _uncommented(line: str) -> str:
    return _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), line)
