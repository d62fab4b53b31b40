"""The time zone of a table's dates."""

import re

import numpy as np

from xdrift.errors import DriftError
from xdrift.readers import names, zones
from xdrift.readers.options import Options
from xdrift.readers.tables import strings
from xdrift.readers.tables.table import Table, is_text, sample

_ABOUT_ZONES = re.compile(r"(?i)time ?zone|\btimes?(?:tamps?)? (?:are|is|in)\b")


def find(table: Table, columns: list[str], options: Options) -> str | None:
    """The zone of times that name none themselves: as the user, a heading or the preamble says."""
    if options.timezone:
        return options.timezone
    for name in columns:
        column = sample(table.columns[name], 20)
        texts = column.to_pylist() if is_text(column) else []
        for text in [table.label(name), *(text for text in texts if re.search("(?i)t$", text))]:
            if zone := zones.in_label(text):
                return zone
    for name in table.columns:
        about_zones = "".join(names.words(name)) in ("timezone", "tz", "utcoffset")
        if about_zones and (zone := _in_column(table, name)):
            return zone
    for line in table.preamble:
        if _ABOUT_ZONES.search(line) and (zone := zones.in_remark(line)):
            return zone
    return None


def _in_column(table: Table, name: str) -> str | None:
    column = table.columns[name]
    texts = set(strings.encoded(column)[1] if is_text(column) else map(str, np.unique(column))) - {
        ""
    }
    if len(texts) > 1:
        raise DriftError(
            f"{name!r} holds several time zones, {names.listing(sorted(texts), 4)}. "
            'Give the zone of the place with timezone=, as in "Europe/Oslo".'
        )
    zone = texts.pop().removesuffix(".0") if texts else None
    return f"+{zone}" if zone and zone.isdigit() else zone
