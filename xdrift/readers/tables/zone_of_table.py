"""The time zone of a table's dates."""

import re
from dataclasses import replace

import numpy as np

from xdrift.errors import DriftError
from xdrift.readers import names, timezones
from xdrift.readers.options import Options
from xdrift.readers.tables import strings
from xdrift.readers.tables.table import Table, is_text, sample
from xdrift.readers.tables.time_kinds import Times

_ABOUT_ZONES = r"(?i)(^|utc|gmt|tz|time)[ _]?(zone|offset$)|(utc|gmt|tz)[ _]offset"


def with_zone(found: Times, table: Table, options: Options) -> Times:
    """Add the zone that the user, a heading, the values, a column or the preamble names."""
    zone = options.timezone or _beside_the_times(table, found.columns)
    for name in table.columns if not zone else ():
        if "".join(names.words(name)) in ("timezone", "tz", "utcoffset"):
            codes, spellings = _zones_of_rows(table, name)
            if len(set(spellings) - {""}) > 1:
                return _by_row(found, name, codes, spellings)
            zone = zone or max(spellings)
    zone = zone or timezones.in_remarks(table.preamble)
    if not zone:
        named = (name for name in table.columns if re.search(_ABOUT_ZONES, names.plain(name)))
        firsts = [f"{name}: {table.columns[name][0]}" for name in named]
        timezones.warn_if_mentioned(table.preamble + firsts)
    if not zone or timezones.offset_minutes(zone) == 0:
        return found
    table.notes.append(f"times converted to UTC from {zone}")
    return replace(found, zone=zone)


def _beside_the_times(table: Table, columns: list[str]) -> str | None:
    for name in columns:
        column = sample(table.columns[name], 20)
        texts = column.to_pylist() if is_text(column) else []
        for text in [table.label(name), *(text for text in texts if re.search("(?i)t$", text))]:
            if zone := timezones.in_label(text):
                return zone
    return None


def _zones_of_rows(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    column = table.columns[name]
    codes, values = strings.encoded(column) if is_text(column) else np.unique_inverse(column)[::-1]
    texts = [str(value).removesuffix(".0") for value in values]
    if any(re.fullmatch(r"[-+]?[1-9]\d\d", text) and int(text) % 15 == 0 for text in texts):
        raise DriftError(f"{name!r} could be in minutes or hhmm. Give the zone with timezone=.")
    return codes, [f"+{text}" if text[:1].isdigit() else text for text in texts]


def _by_row(found: Times, name: str, codes: np.ndarray, spellings: list[str]) -> Times:
    minutes = [timezones.offset_minutes(text) for text in spellings]
    if None in minutes:
        raise DriftError(
            f"{name!r} holds several time zones, {names.listing(sorted(spellings), 4)}. "
            'If they are those of one place, give it with timezone=, as in "Europe/Oslo".'
        )
    in_utc = found.values - np.array(minutes, "m8[m]")[codes]
    return replace(found, values=np.where(found.zoned, found.values, in_utc), zoned=True)
