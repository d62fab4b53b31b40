"""From positions as a source gives them to degrees east and north."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xdrift.errors import DriftError
from xdrift.readers import sign_convention
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options
from xdrift.readers.vocabulary import in_english

_LENGTH = re.compile(r"(?:^|[\s(\[_])(k?m|(?:kilo)?met(?:er|re)s?|cm|ft|feet)[)\]]?\s*$")
_RADIANS = re.compile(r"(?<![a-z])rad(?:ians?)?(?![a-z])")


def refuse_flat_mesh(attrs: Mapping[Any, Any], options: Options) -> None:
    """Parcels labels its positions as degrees even where its mesh is in metres."""
    for name in ("parcels_mesh", "parcels_grid_mesh"):
        if str(attrs.get(name)).lower() == "flat" and not options.position_units:
            raise _not_degrees(f'{name}="flat" says that the positions are metres, not degrees')


def refuse_bare_x_and_y(label: str, attrs: Mapping[Any, Any], options: Options) -> None:
    """Refuse a position with a name such as ``x`` that nothing shows to be degrees."""
    spherical = "spherical" in map(str, attrs.values()) or options.position_units
    if not (spherical or re.search("deg|longitude|latitude", label.lower())):
        raise DriftError(
            f"Found no longitude and latitude, only {label!r}, which may be metres or kilometres. "
            'If it is degrees, give position_units="degrees". Otherwise convert it, or name other '
            "variables with lon= and lat=."
        )


def differ(one: Any, other: Any) -> bool:
    """Whether two sets of angles are anywhere more than ten metres apart."""
    return bool((np.abs((one - other + 180) % 360 - 180) > 1e-4).any())


def to_degrees(
    fixes: Fixes,
    labels: tuple[str, str],
    options: Options,
    *,
    remarks: Sequence[str] = (),
    signed: tuple[bool, bool] = (False, False),
) -> None:
    """Apply the units and the sign that the ``labels`` of longitude and latitude declare.

    ``remarks`` may speak of the sign too, and ``signed`` marks values with hemisphere letters.
    """
    labels = in_english(labels[0]), in_english(labels[1])
    lon_label, lat_label = (label.lower() for label in labels)
    units = options.position_units
    if not units:
        for label in (lon_label, lat_label):
            if _LENGTH.search(label) or "projection_" in label:
                raise _not_degrees(f"The position {label.strip()!r} is a length, not degrees")
        units = "radians" if _RADIANS.search(lon_label) else "degrees"
        if all(signed) and np.mean((np.abs(fixes.lat) > 90) | (np.abs(fixes.lon) > 360)) > 0.5:
            units = "ddmm"  # With hemisphere letters, this is how GPS receivers write.
    if units != "degrees":
        convert = np.degrees if units == "radians" else _from_ddmm
        fixes.lon, fixes.lat = convert(fixes.lon), convert(fixes.lat)
        fixes.notes.append(f"positions converted from {units}")
    west = options.positive_west
    if west is None and not signed[0]:
        west = _is_positive_west(fixes.lon, labels[0], remarks)
    if west:
        fixes.lon = -fixes.lon
        fixes.notes.append("longitude was positive west, and its sign is changed")
    south = sign_convention.stated(labels[1], "lat")
    if south is None:
        south = sign_convention.labelled(labels[1], "lat") and not _mostly_negative(fixes.lat)
    if south and not signed[1]:
        fixes.lat = -fixes.lat
        fixes.notes.append("latitude was positive south, and its sign is changed")


def _is_positive_west(lon: Any, label: str, remarks: Sequence[str]) -> bool:
    for said in (sign_convention.stated(label, "lon"), sign_convention.stated_in(remarks)):
        if said is not None:
            return said
    west = sign_convention.labelled(label, "lon") or sign_convention.in_degrees_west(remarks)
    if west and _mostly_negative(lon):
        raise DriftError(
            f"The longitude {label.strip()!r} is labelled as west but is negative. Give "
            "positive_west=False if negative means west, or positive_west=True if east."
        )
    return west


def _mostly_negative(degrees: Any) -> bool:
    sample = np.asarray(degrees[:100_000])
    return bool(((sample < 0) & (sample >= -360)).sum() > (sample > 0).sum())


def _from_ddmm(values: Any) -> Any:
    degrees = np.trunc(values / 100)
    minutes = values - 100 * degrees
    return np.where(np.abs(minutes) < 60, degrees + minutes / 60, np.nan)


def _not_degrees(finding: str) -> DriftError:
    return DriftError(
        f"{finding}. Convert them to longitude and latitude, or name other variables with lon= "
        'and lat=. If they really are degrees, say so with position_units="degrees".'
    )
