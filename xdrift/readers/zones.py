"""From local times to UTC."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from xdrift.errors import DriftError

# Hours ahead of UTC. Those with several meanings (CST, IST, BST, AST) are left to the user.
ABBREVIATIONS = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "zulu", "wet"), 0.0),
    **{"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "sast": 2, "msk": 3},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "adt": -3},
    **{"akst": -9, "akdt": -8, "hst": -10, "jst": 9, "kst": 9, "hkt": 8, "sgt": 8},
    **{"awst": 8, "acst": 9.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_OFFSET = re.compile(r"(?:utc|gmt|ut)?\s*([-+])\s?(\d\d?)(?::?(\d\d))?", re.ASCII)
_IN_LABEL = re.compile(r"(?:utc|gmt)\s*[-+]\s?\d\d?(?::?\d\d)?|(?<=[\s(])[-+]\d\d:\d\d|[a-z]+")
_PLACE = re.compile(
    r"(?:Africa|America|Antarctica|Arctic|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
)
UNSURE = {"local", "lt", "lst", "cst", "ist", "bst", "ast", "ortszeit", "locale"}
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
    found = _IN_LABEL.findall(label.lower())
    for word in found:
        if offset_minutes(word) is not None:
            return word
    if UNSURE.intersection(found):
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


def to_utc(times: np.ndarray, zone: str) -> np.ndarray:
    """Convert from ``zone``. An hour that clocks repeat is NaT unless the order settles it."""
    if (minutes := offset_minutes(zone)) is not None:
        return times - np.timedelta64(minutes, "m")
    try:
        info = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise DriftError(f"The time zone {zone!r} is not known. {_CURE}") from None
    usable = (times > np.datetime64("1700", "s")) & (times < np.datetime64("2200", "s"))
    local = pd.Series(np.where(usable, times, np.datetime64("NaT", "s")))
    try:
        aware = local.dt.tz_localize(info, ambiguous="infer", nonexistent="NaT")
    except Exception:  # The class of this error depends on the version of pandas.
        aware = local.dt.tz_localize(info, ambiguous="NaT", nonexistent="NaT")
    return naive_utc(aware).astype(times.dtype)
