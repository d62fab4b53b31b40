"""Validation scores with seasons and memory and on the other files, and the monsoon current."""

import numpy as np
import xarray as xr

from benchmarks.currents import velocity
from benchmarks.harness import gdp, report

FITS = (
    ("gdp_2002_2018.nc", {"season": True}, -1.23),
    ("gdp_2002_2018.nc", {"season": True, "memory": 32}, -0.80),
    ("gdp_global.nc", {}, -1.18),
    ("gdp_drogues.nc", {}, -1.48),
)


def monsoon(model, training, validation):
    """The zonal flow south of India, at the starts and dates of all the drifters there."""
    near = (ds.drift.subset(lon=(55, 105), lat=(-8, 18)) for ds in (training, validation))
    pairs = xr.concat([ds.drift.displacements() for ds in near], "pair")
    inside = (abs(pairs.lon - 79) < 9) & (abs(pairs.lat - 5) < 2)
    for name, month in (("January", 1), ("July", 7)):
        some = pairs.isel(pair=(inside & (pairs.time.dt.month == month)).values)
        modelled = float(model.mean_velocity(lon=some.lon, lat=some.lat, time=some.time).u.mean())
        observed = velocity(some).real.mean()
        _, drifter = np.unique(some.id, return_inverse=True)
        error = np.linalg.norm(np.bincount(drifter, velocity(some).real - observed)) / len(drifter)
        note = f"{modelled:+.3f} against {observed:+.3f} ± {error:.3f} m/s"
        report(
            f"monsoon current, {name}", modelled / observed, at_least=0.75, at_most=1.25, note=note
        )


if __name__ == "__main__":
    for name, options, target in FITS:
        training, validation = gdp(name)
        model = training.drift.fit(progress=False, **options)
        report(f"{name} {options or ''}", model.score(validation), at_least=target)
        if options == {"season": True}:
            monsoon(model, training, validation)
