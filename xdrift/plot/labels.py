"""Words for figures: names with units, degrees, times. Text from data is never read as TeX."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdrift.geo.sphere import wrap_longitude
from xdrift.timespan import DAYS_PER_YEAR, describe

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_POWER = re.compile(r"(?<=[A-Za-z])(?:\^|\*\*)?(-?\d)(?![\w.])")
_UNIT_WORDS = {"1": "", "nat": "nats", "degree": "degrees", "degree-2": "per square degree"}


def literal(text: Any, longest: int = 120) -> str:
    """Text that Matplotlib draws as it stands, cut to a length that fits a figure."""
    words = " ".join(str(text).split())
    words = words if len(words) <= longest else words[: longest - 1] + "…"
    return words.replace("$", r"\$")


def pretty_units(units: Any) -> str:
    """CF units as they are printed: "m2 s-1" gives "m² s⁻¹"."""
    units = str(units)
    return _UNIT_WORDS.get(units, _POWER.sub(lambda m: m[1].translate(_SUPERSCRIPTS), units))


def tick(value: float, *, plain: bool) -> str:
    """A number as "2,000" if ``plain``, and otherwise as "2×10³"."""
    if plain:
        return f"{value:,.7g}"
    digits, _, power = f"{value:.2e}".partition("e")
    return (
        f"{float(digits):g}×".removeprefix("1×") + "10" + str(int(power)).translate(_SUPERSCRIPTS)
    )


def name_of(field: xr.DataArray) -> str:
    """What a field is, in words."""
    name = field.attrs.get("long_name") or field.attrs.get("standard_name") or field.name
    return "" if name is None else str(name)


def with_units(name: str, units: Any) -> str:
    """A label such as "minor diffusivity (m² s⁻¹)"."""
    name, units = literal(name), literal(pretty_units(units))
    return f"{name} ({units})" if name and units else name or units


def sentence(text: str) -> str:
    """``text`` with a capital, unless it starts with a symbol such as "dx"."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if len(first) > 3 and first[:3].islower() else text


def lag_of(field: xr.DataArray | xr.Dataset) -> str:
    """The time lag that made a field, as in "τ = 4 days", or nothing if it does not say."""
    if "lag" in field.dims or "lag_days" in field.attrs:
        return ""
    if "lag" in field.coords and field["lag"].dtype.kind == "f" and not field["lag"].ndim:
        return f"lag of {describe(float(field['lag']))}"
    tau = field.attrs.get("tau_days")
    return f"τ = {describe(float(tau))}" if isinstance(tau, float | int | np.number) else ""


def longitude(degrees: float, digits: int = 5) -> str:
    """A longitude such as "74.5°W"."""
    return _hemisphere(round(float(wrap_longitude(degrees)), digits), "E", "W")


def latitude(degrees: float, digits: int = 5) -> str:
    """A latitude such as "34.85°N"."""
    return _hemisphere(round(float(degrees), digits), "N", "S")


def position(lon: float, lat: float) -> str:
    """A position such as "74.5°W, 34.85°N"."""
    return f"{longitude(lon, 3)}, {latitude(lat, 3)}"


def elapsed(days: float) -> str:
    """A time since a start, in years from one year on."""
    if days <= 0:
        return "0 days"
    if days < 360:
        return describe(days)
    years = f"{round(days / DAYS_PER_YEAR, 1 if days < 100 * DAYS_PER_YEAR else 0):,g}"
    return f"{years} year" + ("" if years == "1" else "s")


def values_along(coordinate: xr.DataArray) -> list[str]:
    """A title for each value of a coordinate."""
    values = np.atleast_1d(coordinate.values)
    if values.dtype.kind == "m":
        days = values / np.timedelta64(1, "D")
        titles = [elapsed(day) for day in days]
        return titles if len(set(titles)) == len(titles) else [f"{day:g} days" for day in days]
    if values.dtype.kind == "M":
        dates = pd.DatetimeIndex(values)
        steps = np.diff(dates.year * 12 + dates.month)
        if 2 < len(dates) <= 12 and (steps == 1).all():
            return list(dates.month_name())
        whole_days = (dates == dates.normalize()).all()
        return list(dates.strftime("%Y-%m-%d" if whole_days else "%Y-%m-%d %H:%M"))
    if values.dtype.kind in "OUS":
        return [literal(value) for value in values.astype(str)]
    if coordinate.name == "lag" and coordinate.attrs.get("units") == "day":
        return [f"lag of {describe(days)}" for days in values]
    units = pretty_units(coordinate.attrs.get("units", ""))
    shown = (f"{value:.6g}" if values.dtype.kind == "f" else str(value) for value in values)
    return [literal(f"{coordinate.name} = {value} {units}") for value in shown]


def _hemisphere(degrees: float, positive: str, negative: str) -> str:
    side = "" if abs(degrees) in (0, 180) else positive if degrees > 0 else negative
    return f"{abs(degrees):.8g}°{side}"
