"""Positions and distances on the sphere, for NumPy and CuPy arrays alike."""

import math
from typing import TypeVar

import numpy as np

from xdrift.types import Array

_Degrees = TypeVar("_Degrees", float, Array)

EARTH_RADIUS = 6_378_137.0
"""Metres."""

METRES_PER_DEGREE = EARTH_RADIUS * math.pi / 180
KM_PER_DEGREE = METRES_PER_DEGREE / 1000


def wrap_longitude(lon: _Degrees) -> _Degrees:
    """Bring degrees of longitude into [-180, 180), leaving those already there exactly as is."""
    wrapped = lon - 360 * np.floor((lon + 180) / 360)
    # Rounding in the division can leave a value a hair outside the range.
    return wrapped + np.float32(360) * (wrapped < -180) - np.float32(360) * (wrapped >= 180)


def displace(lon: Array, lat: Array, dlon: Array, dlat: Array) -> tuple[Array, Array]:
    """Add a displacement in degrees, coming down the far side if it crosses a pole."""
    lat = wrap_longitude(lat + dlat)
    over = np.abs(lat) > 90
    lat = lat + over * (np.copysign(180, lat) - 2 * lat)
    return wrap_longitude(lon + dlon + np.float32(180) * over), lat


def unit_vectors(lon: Array, lat: Array) -> tuple[Array, Array, Array]:
    """Cartesian x, y and z on the unit sphere of positions in degrees."""
    lon, lat = np.radians(lon), np.radians(lat)
    cos_lat = np.cos(lat)
    return cos_lat * np.cos(lon), cos_lat * np.sin(lon), np.sin(lat)


def from_vectors(x: Array, y: Array, z: Array) -> tuple[Array, Array]:
    """Longitude and latitude in degrees of Cartesian vectors of any length."""
    return wrap_longitude(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def distance(lon0: Array, lat0: Array, lon1: Array, lat1: Array) -> Array:
    """Great-circle distance in metres between positions in degrees."""
    north = np.sin(np.radians(lat1 - lat0) / 2) ** 2
    east = np.sin(np.radians(lon1 - lon0) / 2) ** 2
    haversine = north + np.cos(np.radians(lat0)) * np.cos(np.radians(lat1)) * east
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def to_metres(dlon: Array, dlat: Array, lat: Array) -> tuple[Array, Array]:
    """Zonal and meridional metres of a displacement in degrees, on the tangent plane at ``lat``."""
    return dlon * METRES_PER_DEGREE * np.cos(np.radians(lat)), dlat * METRES_PER_DEGREE
