"""The cores of fast currents, and pictures of three of them beside the binned drifters."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np

import xdrift
from xdrift.geo.grid import Box, Grid
from xdrift.geo.sphere import to_metres

GRID = Grid.covering(Box(), 0.25)
REGIONS = {
    "gulf-stream": {"lon": (-92, -65), "lat": (17, 40)},
    "kuroshio": {"lon": (118, 145), "lat": (18, 38)},
    "agulhas": {"lon": (15, 42), "lat": (-42, -24)},
}


def velocity(pairs):
    """The displacement over four days, in m s-1, as east + i north."""
    east, north = to_metres(pairs.dlon.values, pairs.dlat.values, pairs.lat.values)
    return (east + 1j * north) / (4 * 86_400)


@dataclass
class Bins:
    """The mean velocity and the number of drifters in each cell of 0.25°."""

    mean: np.ndarray
    drifters: np.ndarray

    @classmethod
    def of(cls, ds):
        pairs = ds.drift.displacements()
        cell, each = GRID.cell(pairs.lon.values, pairs.lat.values), velocity(pairs)
        count, east, north = (np.bincount(cell, x, GRID.size) for x in (None, each.real, each.imag))
        track = np.cumsum(np.r_[True, pairs.id.values[1:] != pairs.id.values[:-1]])
        drifters = np.bincount(np.unique(track * GRID.size + cell) % GRID.size, None, GRID.size)
        return cls((east + 1j * north) * np.where(count, 1 / count.clip(1), np.nan), drifters)

    @property
    def cores(self):
        """Cells where at least 8 drifters start, and go faster than 0.6 m s-1 on average."""
        return (self.drifters >= 8) & (abs(self.mean) > 0.6)

    def in_cores(self, pairs):
        return pairs.isel(pair=self.cores[GRID.cell(pairs.lon.values, pairs.lat.values)])

    def speed_ratio(self, model, pairs):
        """The modelled over the observed velocity of ``pairs``, along their cells' mean flow."""
        along = np.exp(-1j * np.angle(self.mean[GRID.cell(pairs.lon.values, pairs.lat.values)]))
        flow = model.mean_velocity(lon=pairs.lon, lat=pairs.lat, mask=False).compute()
        modelled = (flow.u + 1j * flow.v).values
        return (modelled * along).real.sum() / (velocity(pairs) * along).real.sum()


def share_inside(model, pairs, levels=(0.5, 0.9), draws=400):
    """How many of ``pairs`` end in the smallest regions that hold ``levels`` of the density."""
    rng, rarer = np.random.default_rng(0), []
    for start in range(0, pairs.sizes["pair"], 2000):
        some = pairs.isel(pair=slice(start, start + 2000))
        mixture = model.density.at(some.lon.values, some.lat.values)
        observed = mixture.log_prob(some.dlon.values, some.dlat.values)
        rarer.append((mixture.log_prob(*mixture.sample(rng, draws)) > observed).mean(axis=0))
    return [np.mean(np.concatenate(rarer) < level) for level in levels]


def draw(model, bins, folder):
    """Save a picture of each of the `REGIONS`: the bins, the model, and the model's resolution."""
    binned = GRID.label(abs(bins.mean).reshape(GRID.shape))
    for name, region in REGIONS.items():
        flow = model.mean_velocity(resolution=0.1, **region)
        fitted = np.hypot(flow.u, flow.v)
        speeds = {"0.25° bins of the drifters": binned, "the default fit": fitted}
        figure, axes = plt.subplots(1, 3, figsize=(15, 3.9), layout="compressed")
        look = {"vmin": 0, "vmax": 1.2, "cmap": "turbo", "scale": "linear", **region}
        for ax, (title, speed) in zip(axes, speeds.items(), strict=False):
            xdrift.plot.map(speed, ax=ax, title=title, label="mean speed (m s⁻¹)", **look)
        resolution = model.sampling(resolution=0.1, **region).resolution_km
        xdrift.plot.map(resolution, ax=axes[2], title="its resolution", scale="log", **region)
        figure.savefig(folder / f"{name}.jpg", dpi=90, bbox_inches="tight")
        plt.close(figure)
