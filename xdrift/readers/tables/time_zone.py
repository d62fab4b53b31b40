"""The time zone of a table's dates."""

import re
from dataclasses import replace

import numpy as np

from xdrift.errors import DriftError
from xdrift.readers import names, zones
from xdrift.readers.options import Options
from xdrift.readers.tables import strings
from xdrift.readers.tables.table import Table, is_text, sample
from xdrift.readers.tables.time_kinds import Times

ABOUT_ZONES = re.compile(r"(?i)time ?zone|\btimes?(?:tamps?)? (?:are|is|in)\b")


def with_zone(found: Times, table: Table, options: Options) -> Times:
    """Add the zone that the user, a heading, the values, a column or the preamble names."""
    zone = options.timezone or _beside_the_times(table, found.columns)
    for name in table.columns if not zone else ():
        if "".join(names.words(name)) in ("timezone", "tz", "utcoffset"):
            codes, spellings = _zones_of_rows(table, name)
            if len(set(spellings) - {""}) > 1:
                return _by_row(found, name, codes, spellings)
            zone = zone or max(spellings)
    remarks = (zones.in_remark(line) for line in table.preamble if ABOUT_ZONES.search(line))
    zone = zone or next(filter(None, remarks), None)
    if not zone or zones.offset_minutes(zone) == 0:
        return found
    table.notes.append(f"times converted to UTC from {zone}")
    return replace(found, zone=zone)


def _beside_the_times(table: Table, columns: list[str]) -> str | None:
    for name in columns:
        column = sample(table.columns[name], 20)
        texts = column.to_pylist() if is_text(column) else []
        for text in [table.label(name), *(text for text in texts if re.search("(?i)t$", text))]:
            if zone := zones.in_label(text):
                return zone
    return None


def _zones_of_rows(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    column = table.columns[name]
    codes, values = strings.encoded(column) if is_text(column) else np.unique_inverse(column)[::-1]
    texts = [str(value).removesuffix(".0") for value in values]
    return codes, [f"+{text}" if text.isdigit() else text for text in texts]


def _by_row(found: Times, name: str, codes: np.ndarray, spellings: list[str]) -> Times:
    minutes = [zones.offset_minutes(text) for text in spellings]
    if None in minutes:
        raise DriftError(
            f"{name!r} holds several time zones, {names.listing(sorted(spellings), 4)}. "
            'If they are those of one place, give it with timezone=, as in "Europe/Oslo".'
        )
    in_utc = found.values - np.array(minutes, "m8[m]")[codes]
    return replace(found, values=np.where(found.zoned, found.values, in_utc), zoned=True)
