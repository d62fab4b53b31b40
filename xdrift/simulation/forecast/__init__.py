"""Where a drifter is likely to be: probability maps, their regions, and GeoJSON of those."""

from xdrift.simulation.forecast.geojson import to_geojson
from xdrift.simulation.forecast.probability import forecast

__all__ = ["forecast", "to_geojson"]
