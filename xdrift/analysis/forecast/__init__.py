"""Where a drifter is likely to be: probability maps, their regions, and GeoJSON of those."""

from xdrift.analysis.forecast.geojson import to_geojson
from xdrift.analysis.forecast.outlook import forecast

__all__ = ["forecast", "to_geojson"]
