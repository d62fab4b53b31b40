"""From local times to UTC."""

import datetime
import re
import zoneinfo
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from xdrift.errors import DriftError, warn
from xdrift.readers import daylight_saving, names
from xdrift.readers.fixes import Fixes
from xdrift.readers.vocabulary import in_english

# Hours ahead of UTC. Those with several meanings (CST, IST, BST, AST) are left to the user.
ABBREVIATIONS = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "zulu", "wet"), 0.0),
    **{"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "sast": 2, "msk": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "adt": -3},
    **{"akst": -9, "akdt": -8, "hst": -10, "jst": 9, "kst": 9, "hkt": 8, "sgt": 8},
    **{"awst": 8, "acst": 9.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
# Names for a zone together with its summer time.
PLACES = {
    name: place
    for place, spellings in {
        "America/New_York": "et eastern est/edt",
        "America/Chicago": "ct cst/cdt",
        "America/Denver": "mt mountain mst/mdt",
        "America/Los_Angeles": "pt pacific pst/pdt",
        "America/Anchorage": "akt alaska akst/akdt",
        "America/Halifax": "ast/adt",
        "Europe/London": "gmt/bst",
        "Europe/Lisbon": "wet/west",
        "Europe/Berlin": "cet/cest mez/mesz",
        "Europe/Athens": "eet/eest",
        "Australia/Sydney": "aet aest/aedt",
        "Pacific/Auckland": "nzt nzst/nzdt",
    }.items()
    for name in spellings.split()
}
_OFFSET = re.compile(
    r"(?:utc|gmt|ut)?\s*([-+])\s?(\d\d?)(?::?(\d\d)|[.,](5|75|0)0?|\.(30|45))?", re.A
)
_HOURS = r"[-+]\s?\d\d?(?:[:.,]?\d\d?)?"
_IN_LABEL = re.compile(
    rf"(?:utc|gmt)\s*{_HOURS}|(?<=[\s(])[-+]\d\d:\d\d|(?<=[(\[]){_HOURS}(?=[)\]])|[a-z]+"
)
_PLACE = re.compile(
    r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+"
)
UNSURE = {
    *("local", "lt", "lst", "ortszeit", "locale", "cst", "ist", "bst", "ast"),
    *("brt", "clt", "npt", "pkt", "ict", "wib", "myt", "pht", "nst", "ndt"),
}
# What has the look of a zone: "Time (NPT)", "time_WIB", "Central European Summer Time".
_LIKE_A_ZONE = re.compile(
    r"(?:[(\[]|(?<=[a-z])[\s_])(?!OCT|SEPT|TEXT|DT|GPST|AT$)(?:[A-Z]{1,4}T|WIB|WITA)[)\]]?$"
    r"|(?i:\b(?:central|atlantic|summer|daylight|ship|europe\w*|beijing|moscow)"
    r"(?:[ _]time|\))|\baustralia|standard[ _]time)"
)
_LAST_WORD = re.compile(r"(?<![a-z])([a-z]{2,3}|[a-z]{4,8}?)(?:(?<=[a-z]{4})[ _]time)?[)\]\s]*$")
_STATEMENT = re.compile(
    r"(?i)time[ _]?zone|^\W*tz\s*[:=]|\btimes?(?:tamps?)? (?:are|is|in)\b"
    r"|^\W*(?:all )?(?:dates|(?:dates? and )?times)(?: are)?(?: in)? \w+\W*$"
)
_MENTION = re.compile(
    r"(?i)local[ _]time|(?:utc|gmt)\s*[-+]\s*0?[1-9]|(?:utc|gmt|tz|zone)[ _]?offset\D*0?[1-9]"
)
_CURE = 'Give the zone with timezone=, as in "UTC", "+02:00" or "Europe/Oslo".'


def offset_minutes(text: str) -> int | None:
    """The minutes ahead of UTC that "+02:00" or "CEST" stands for, or None."""
    text = text.strip().lower()
    if text in ABBREVIATIONS:
        return round(ABBREVIATIONS[text] * 60)
    if not (match := _OFFSET.fullmatch(text)):
        return None
    minutes = int(match[3] or match[5] or 0) + round(60 * float(f".{match[4] or 0}"))
    if int(match[2]) > 14 or minutes >= 60 or (minutes % 15 and ":" not in text):
        return None
    return (int(match[2]) * 60 + minutes) * (-1 if match[1] == "-" else 1)


def in_label(label: str) -> str | None:
    """The zone that a heading such as "Time (EST)" names."""
    if place := _PLACE.search(label):
        return place[0]
    label = names.plain(label)
    text = re.sub(r"(?<=utc|gmt)[ _](plus|minus)[ _]?", _as_sign, label.lower())
    found = _IN_LABEL.findall(text)
    pairs = {f"{a}/{b}" for pair in pairwise(found) for a, b in (pair, pair[::-1])}
    if both := sorted(pairs.intersection(PLACES)):
        return PLACES[both[0]]
    offsets = [word for word in found if offset_minutes(word) is not None]
    if offsets:
        # In "UTC (local time is UTC+2)" the second zone is not that of the times.
        aside = re.search(r"(utc|gmt)\b(?!\s*[-+]).*local", text)
        return offsets[0] if aside else max(offsets, key=lambda word: word[-1].isdigit())
    look = _LIKE_A_ZONE.search(label.strip())
    # The name must come last, as it does not in "Date et heure" or "Eastern Australia".
    last = _LAST_WORD.search(label.lower())
    known = last[1] if last and last[1] in PLACES and "australia" not in text else None
    if known and not re.search("_[cmp]t$", text):  # "hora_PT" may be that of Portugal.
        return PLACES[known]
    if known or look or UNSURE.intersection(found):
        raise DriftError(f"{label!r} is a local time, in a zone that is not certain. {_CURE}")
    return None


def _as_sign(word: re.Match[str]) -> str:
    return "+" if word[1] == "plus" else "-"


def is_stated(line: str) -> bool:
    """Whether a line of prose is there to say what zone the times are in."""
    return bool(_STATEMENT.search(in_english(line)))


def in_remarks(lines: Iterable[str]) -> str | None:
    """The zone that prose states for the times."""
    for line in filter(is_stated, lines):
        if zone := in_label(line):
            return zone
        if re.search(r"(?i)zone\s*[:=,;]\W*\w", line) and "offset" not in line.lower():
            raise DriftError(f"The zone in {line.strip()[:100]!r} is not understood. {_CURE}")
    return None


def warn_if_mentioned(lines: Iterable[str]) -> None:
    """Warn if times are taken as UTC although something in the source speaks of another zone."""
    for line in lines:
        name, _, value = line.rpartition(": ")
        is_offset = offset_minutes(value) and re.search("[:a-zA-Z]", value)
        is_zone = is_offset or _PLACE.match(value) or value.lower() in UNSURE
        if _MENTION.search(names.plain(line)) or (is_zone and re.search("(?i)zone|offset", name)):
            warn(f"The times are taken as UTC, but the source says {line.strip()[:100]!r}. {_CURE}")
            return


def naive_utc(times: pd.Series) -> np.ndarray:
    """Times that know their zone, as plain UTC."""
    return times.dt.tz_convert(datetime.UTC).dt.tz_localize(None).to_numpy()


def to_utc(times: np.ndarray, zone: str, fixes: Fixes | None = None) -> np.ndarray:
    """Convert from ``zone``. The tracks of ``fixes`` help to date an hour that clocks repeat."""
    if (minutes := offset_minutes(zone)) is not None:
        return times - np.timedelta64(minutes, "m")
    try:
        info = zoneinfo.ZoneInfo(PLACES.get(zone.lower(), zone))
    except (KeyError, ValueError, OSError):
        raise DriftError(f"The time zone {zone!r} is not known. {_CURE}") from None
    usable = (times > np.datetime64("1700", "s")) & (times < np.datetime64("2200", "s"))
    local = pd.Series(np.where(usable, times, np.datetime64("NaT", "s")))
    one, other = (
        naive_utc(local.dt.tz_localize(info, np.full(times.size, summer), nonexistent="NaT"))
        for summer in (True, False)
    )
    earlier, later = np.minimum(one, other), np.maximum(one, other)
    return daylight_saving.resolve(earlier, later, fixes).astype(times.dtype)
