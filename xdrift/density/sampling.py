"""How well each place was sampled: the drifters that passed, and the resolution that they give."""

from dataclasses import dataclass

from xdrift.compute.devices import namespace
from xdrift.density.features import FeatureGrid
from xdrift.density.store import storable
from xdrift.types import Array


@storable("sampling")
@dataclass(frozen=True, eq=False)
class Sampling:
    """Two grids of one feature each, which a fit leaves with its model."""

    radius_km: float
    drifters: FeatureGrid
    """The independent drifters that passed within ``radius_km``."""
    log_resolution: FeatureGrid
    """The log of the smoothing length in km."""

    def at(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """The drifters, to a tenth, and the resolution in km, at positions in degrees."""
        xp = namespace(lon)
        drifters = xp.rint(10 * self.drifters.at(lon, lat)[:, 0].astype("f8")) / 10
        return drifters, xp.exp(self.log_resolution.at(lon, lat)[:, 0])
