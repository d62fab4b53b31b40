"""From local times to UTC."""

import datetime
import re
import zoneinfo
from itertools import pairwise

import numpy as np
import pandas as pd

from xdrift.errors import DriftError
from xdrift.readers import daylight_saving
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
_OFFSET = re.compile(r"(?:utc|gmt|ut)?\s*([-+])\s?(\d\d?)(?::?(\d\d))?", re.ASCII)
_IN_LABEL = re.compile(r"(?:utc|gmt)\s*[-+]\s?\d\d?(?::?\d\d)?|(?<=[\s(])[-+]\d\d:\d\d|[a-z]+")
_PLACE = re.compile(
    r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
UNSURE = {"local", "lt", "lst", "cst", "ist", "bst", "ast", "ortszeit", "locale"}
# What has the look of a zone: "Time (NPT)", "time_WIB", "Central European Summer Time".
_LIKE_A_ZONE = re.compile(
    r"(?:[(\[]|(?<=[a-z])[\s_])(?!OCT|SEPT|TEXT|DT|GPST|AT$)(?:[A-Z]{1,4}T|WIB|WITA)[)\]]?$"
    r"|(?i:\b(?:central|atlantic|summer|daylight|ship|europe\w*|beijing|moscow)"
    r"(?:[ _]time|\))|\baustralia|standard[ _]time)"
)
_LAST_WORD = re.compile(r"(?<![a-z])([a-z]{2,3}|[a-z]{4,8}?)(?:(?<=[a-z]{4})[ _]time)?[)\]\s]*$")
_CURE = 'Give the zone with timezone=, as in "UTC", "+02:00" or "Europe/Oslo".'


def offset_minutes(text: str) -> int | None:
    """The minutes ahead of UTC that "+02:00" or "CEST" stands for, or None."""
    text = text.strip().lower()
    if text in ABBREVIATIONS:
        return round(ABBREVIATIONS[text] * 60)
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14 and int(match[3] or 0) < 60:
        return (int(match[2]) * 60 + int(match[3] or 0)) * (-1 if match[1] == "-" else 1)
    return None


def in_label(label: str) -> str | None:
    """The zone that a heading such as "Time (EST)" names."""
    if place := _PLACE.search(label):
        return place[0]
    text = in_english(label).lower()
    found = _IN_LABEL.findall(text)
    pairs = {f"{a}/{b}" for pair in pairwise(found) for a, b in (pair, pair[::-1])}
    if both := sorted(pairs.intersection(PLACES)):
        return PLACES[both[0]]
    offsets = [word for word in found if offset_minutes(word) is not None]
    if offsets:
        return max(offsets, key=lambda word: word[-1].isdigit())
    look = _LIKE_A_ZONE.search(label.strip())
    # The name must come last, as it does not in "Date et heure" or "Eastern Australia".
    last = _LAST_WORD.search(label.lower())
    known = last[1] if last and last[1] in PLACES and "australia" not in text else None
    if known and not re.search("_[cmp]t$", text):  # "hora_PT" may be that of Portugal.
        return PLACES[known]
    if known or look or UNSURE.intersection(found):
        raise DriftError(f"{label!r} is a local time, in a zone that is not certain. {_CURE}")
    return None


def in_remark(line: str) -> str | None:
    """The zone that a line of prose about the times names."""
    zone = in_label(line)
    if not zone and re.search(r"(?i)zone\s*[:=,;]\W*\w", line):
        raise DriftError(f"The zone in {line.strip()[:100]!r} is not understood. {_CURE}")
    return zone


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
