"""Public drifter data, downloaded once and then read from a local cache."""

from xdrift.datasets.gdp import GDP1H_URL, GDP6H_URL, cache_folder, gdp1h, gdp6h

__all__ = ["GDP1H_URL", "GDP6H_URL", "cache_folder", "gdp1h", "gdp6h"]
