"""Which columns of a table give the time, and what time that is in UTC."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xdrift.errors import DriftError
from xdrift.readers import clock, names, zones
from xdrift.readers.options import Options
from xdrift.readers.tables import dates, strings, time_parts, time_zone
from xdrift.readers.tables.table import Table, is_text, sample, text_column

_COMPACT = r"(0[1-9]|1[0-2])([0-2]\d|3[01])"
_COMPACT_DATE = rf"^\s*(19|20)\d\d{_COMPACT}(([01]\d|2[0-4])([0-5]\d){{0,2}})?\s*$"
_SHORT_COMPACT_DATE = rf"^\s*\d\d{_COMPACT}([01]\d|2[0-3])([0-5]\d){{1,2}}\s*$"
_NAMED_CLOCKS = {"datenum": "matlab", "mtime": "matlab", "matlab": "matlab", "mjd": "mjd"}
_OF_A_FIX = {"gps", "fix", "loc", "location", "pos", "position"}
_EXCEL_DATES = (25_569, 60_000)


@dataclass
class Times:
    """The time of each row, and the columns that gave it."""

    values: np.ndarray
    columns: list[str]
    zoned: np.ndarray | bool = False
    calendar: str | None = None
    by_day: bool = False


def read(
    table: Table, taken: list[str], options: Options, track: Callable[[], np.ndarray]
) -> Times:
    """Find and read the time among the columns not ``taken``.

    ``track`` tells the drifters apart, which is needed only if the rows have no year.
    """
    free = [name for name in table.columns if name not in taken]
    found = _assembled(table, _named(options.time, free) if options.time else free, options)
    if found.values.dtype.kind != "M":
        return found
    known = found.values[np.argmin(np.isnat(found.values)) :][:1000]
    known = known[~np.isnat(known)].astype("M8[Y]").astype(int) + 1970
    if known.size and (np.abs(known - dates.NO_YEAR) <= 3).all():
        if options.year is None:
            raise DriftError(
                f"There is no year in {names.listing(found.columns)} or in any other column. "
                "Give the year in which the tracks begin with year=."
            )
        times = found.values.astype("M8[us]")
        found.values = time_parts.into_years(times, track(), options.year, by_day=found.by_day)
    if not np.all(found.zoned) and (zone := time_zone.find(table, found.columns, options)):
        found.values = np.where(found.zoned, found.values, zones.to_utc(found.values, zone))
        if zones.offset_minutes(zone) != 0:
            table.notes.append(f"times converted to UTC from {zone}")
    return found


def _named(wanted: str, columns: list[str]) -> list[str]:
    pieces = [wanted] if wanted in columns else wanted.split(",")
    return [str(names.named(piece, columns, "time")) for piece in pieces]


def _assembled(table: Table, columns: list[str], options: Options) -> Times:
    """The finest time that the columns give: a whole stamp before a date and a clock, and so on."""
    parts = time_parts.find(columns)
    likely = [name for name in columns if options.time or _likelihood(table, name)]
    if "day" in parts and _kind(table, parts["day"], options) in ("stamp", "date"):
        likely.append(parts.pop("day"))
    kinds = {name: _kind(table, name, options) for name in likely if name not in parts.values()}
    held = set(kinds.values())
    dated = bool(parts or held & {"date", "number"})
    if not (held & {"stamp", "number"} or "hour" in parts or ("clock" in held and dated)):
        # Headings have given a date at most, so the values of the other columns may give more.
        others = [name for name in columns[:100] if not names.is_aside(name) and name not in kinds]
        unnamed = {name: _kind(table, name, options) for name in others if _is_wordy(table, name)}
        wanted = ("clock",) if dated else ("stamp", "date", "clock")
        kinds |= {name: kind for name, kind in unnamed.items() if kind in wanted}
    stamps, days, clocks, counts = (
        _best(table, [name for name in kinds if kinds[name] == kind])
        for kind in ("stamp", "date", "clock", "number")
    )
    if stamps:
        return _agreed([_whole(table, name, options) for name in stamps])
    sure = [name for name in counts if _clock_of(table, name, options)]
    if not days and sure and (clocks or "hour" in parts) and _whole_days(table, sure[0], options):
        days, sure = sure, []
    clocks = clocks or [
        name for name in counts if name not in sure + days and _small(table, name, options)
    ]
    has_clock = bool(clocks) or "hour" in parts
    has_date = {"month", "day"} <= set(parts) or "yearday" in parts or {"year", "day"} <= set(parts)
    if sure and not ((days or "year" in parts) and has_clock):
        counted = _agreed([_whole(table, name, options) for name in sure])
        if not ((days or has_date) and _within_a_day(counted)):
            return counted
        table.columns[sure[0]], clocks, has_clock = counted.values, sure[:1], True
    if days:
        found = _agreed([_whole(table, name, options) for name in days])
    elif has_date and not (options.time_units and len(parts) == 1):
        values, used = time_parts.date_of(table, parts)
        found = Times(values, used, by_day=parts.get("month") not in used)
    elif counts or len(parts) == 1:
        return _whole(table, (counts or list(parts.values()))[0], options)
    elif clocks:
        raise DriftError(
            f"{clocks[0]!r} holds times of day, but no column holds the date. Name both with "
            f'time="DATE,{clocks[0]}".'
        )
    elif unreadable := [name for name in kinds if kinds[name] == "text"]:
        return _whole(table, unreadable[0], options)
    else:
        raise names.missing("time", table.columns)
    return _with_clock(table, found, clocks, parts) if has_clock else found


def _with_clock(table: Table, found: Times, clocks: list[str], parts: dict[str, str]) -> Times:
    midnight = found.values.astype("M8[D]")
    if (found.values > midnight).any():  # A fractional day already holds the time of day.
        return found
    if len(clocks) > 1:
        raise DriftError(
            f"{names.listing(clocks)} could each be the time of day. Choose one, as in "
            f'time="{",".join([*found.columns, clocks[0]])}".'
        )
    column, zoned = table.columns[clocks[0]] if clocks else None, found.zoned
    if column is None:
        since, used = time_parts.time_of_day(table, parts)
    elif is_text(column) and dates.looks_like(sample(column))[1].any():
        (since, zoned), used = dates.time_of_day(column), clocks
    elif not is_text(column) and column.dtype.kind == "m":
        since, used = column, clocks
    else:
        since, used = time_parts.clock_numbers(table, clocks[0]), clocks
    return Times(found.values + since, found.columns + used, zoned, by_day=found.by_day)


def _likelihood(table: Table, name: str) -> int:
    if by_name := names.likelihood(name, "time"):
        return by_name
    column = table.columns[name]
    typed = not is_text(column) and column.dtype.kind == "M"
    declared = " since " in table.label(name) or names.key(name) in _NAMED_CLOCKS
    return int(declared or (typed and not names.is_aside(name)))


def _best(table: Table, columns: list[str]) -> list[str]:
    def rank(name: str) -> tuple:
        label = set(re.findall("[a-z]+", table.label(name).lower()))
        universal = bool(label & {"utc", "gmt"}) or name in table.in_utc
        by_name, of_fix = _likelihood(table, name), bool(_OF_A_FIX & set(names.words(name)))
        return by_name > names.HINT, not label & zones.UNSURE, universal, by_name, of_fix

    top = max(map(rank, columns), default=None)
    return [name for name in columns if rank(name) == top]


def _kind(table: Table, name: str, options: Options) -> str:
    """Whether a column holds a "stamp", a "date", a "clock", a "number" or other "text"."""
    column = sample(table.columns[name])
    if is_text(column) and not options.time_format and (stamps := dates.iso(column)):
        column = stamps.times
    column = column.filter(~strings.blank(column)) if is_text(column) else column[column == column]
    if not len(column):
        return "empty"
    if not is_text(column):
        if column.dtype.kind == "M":
            return "stamp" if (column > column.astype("M8[D]")).any() else "date"
        if column.dtype.kind == "m":
            return "clock" if _beside_dates(table, name) else "stamp"
        column = text_column(str(value).removesuffix(".0") for value in column.tolist())
    numeric = (~np.isnan(strings.numbers(column))).mean() > 0.5
    if options.time_format and _likelihood(table, name) + bool(options.time):
        readable = ~np.isnat(dates.parse(column, name, options).times)
        if readable.mean() > 0.5:
            return "stamp" if re.search("%[HITXR]", options.time_format) else "date"
    if numeric and (options.time_units or strings.matches(column, _COMPACT_DATE).mean() < 0.9):
        return "number"
    if strings.matches(column, r"^\s*-?\d+ days?\b").mean() > 0.5:
        return "stamp"
    dated, clocked = dates.looks_like(column)
    if strings.matches(column, r"^(1899-12-3[01]|1900-01-01) ").all():
        return "clock"  # How spreadsheets store a time of day.
    if dated.mean() > 0.5:
        midnight = strings.matches(column, r"[ T]0?0:00(:00(\.0+)?)?Z?\s*$")
        return "stamp" if (clocked & ~midnight).any() else "date"
    return "clock" if strings.matches(column, r"^\s*\d\d?[:h]\d").mean() > 0.5 else "text"


def _beside_dates(table: Table, name: str) -> bool:
    spans = table.columns[name]
    return _within_a_day(Times(spans, [name])) and any(
        names.key(other) == "date" for other in table.columns if other != name
    )


def _is_wordy(table: Table, name: str) -> bool:
    column = sample(table.columns[name], 20)
    return is_text(column) and bool(strings.matches(column, r"\d[-/: ]|\d\.\d+\.|^\d{8}").any())


def _small(table: Table, name: str, options: Options) -> bool:
    values = strings.numbers(sample(table.columns[name]), table.decimal)
    named = bool(options.time) or names.likelihood(name, "time") == names.CERTAIN
    return named and not (values > 240_000).any()


def _within_a_day(times: Times) -> bool:
    elapsed = times.values.dtype.kind == "m" and not times.calendar
    return elapsed and not (times.values > np.timedelta64(1, "D")).any()


def _whole_days(table: Table, name: str, options: Options) -> bool:
    times = _whole(table, name, options).values
    return times.dtype.kind == "M" and not (times > times.astype("M8[D]")).any()


def _agreed(readings: list[Times]) -> Times:
    first = readings[0]
    for other in readings[1:]:
        same_kind = other.values.dtype.kind == first.values.dtype.kind
        if not same_kind or (np.abs(other.values - first.values) >= np.timedelta64(1, "s")).any():
            raise names.tied("time", [reading.columns[0] for reading in readings])
    return first


def _whole(table: Table, name: str, options: Options) -> Times:
    """Read a column that gives a date or an elapsed time by itself."""
    column = table.columns[name]
    if not is_text(column) and column.dtype.kind in "mM":
        return Times(column, [name], name in table.in_utc)
    if _kind(table, name, options) != "number":
        if not is_text(column):
            column = text_column(str(value).removesuffix(".0") for value in column.tolist())
        stamps = dates.parse(column, table.label(name), options)
        return Times(stamps.times, [name], stamps.zoned)
    numbers = strings.integers(column)
    if numbers is None:
        numbers = strings.numbers(column, table.decimal)
    found = _clock_of(table, name, options)
    if not found:
        raise clock.no_units(name, strings.numbers(sample(column), table.decimal))
    return Times(found.times(numbers), [name], found.is_unix, found.calendar)


def _clock_of(table: Table, name: str, options: Options) -> clock.Clock | None:
    """What a column of numbers counts: as the user, its heading or its size says."""
    calendar, label = table.calendars.get(name), table.label(name).lower()
    if options.time_units:
        return clock.from_argument(options.time_units, calendar)
    column = sample(table.columns[name])
    values = strings.numbers(column, table.decimal).astype(np.float64)
    words = re.findall("[a-z]+", label)
    phrases = [table.units.get(name, ""), *re.findall(r"[(\[]([^()\[\]]*)", label)]
    phrases += re.findall(r"[a-z]+ since [^()\[\]]*", label.replace("_", " "))
    phrases += [_NAMED_CLOCKS.get(word, "") for word in words]
    if "since" not in words:
        phrases += [word for word in words if word not in ("unix", "jd")]
    declared = next(filter(None, (clock.from_units(text, calendar) for text in phrases)), None)
    if declared and declared.origin is not None:
        return declared
    if "since" in words and not declared:
        return None
    texts = text_column(f"{value:.0f}" for value in np.unique(values))
    compact = len(texts) > 3 and strings.matches(texts, _SHORT_COMPACT_DATE).all()
    unix = None if compact else clock.unix_units(values)
    if unix and not (declared and ("elapsed" in words or np.nanmin(values) < 3e8)):
        table.notes.append(f"{name!r} read as {unix}")
        return clock.from_argument(unix)
    serial = ((values > _EXCEL_DATES[0]) & (values < _EXCEL_DATES[1])).mean() > 0.9
    if not declared and serial and table.layout.startswith("Excel"):
        return clock.from_argument("excel")
    return declared
