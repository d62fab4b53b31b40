"""The main job on the dated drifters: fit with default arguments, score, and map.

    python -m benchmarks.main_job [FOLDER]

Pictures of the boundary currents are saved in FOLDER, if one is given.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks import currents
from benchmarks.harness import data_file, peak_gb, report, seconds
from xdrift.geo.sphere import to_metres

PLACES = {  # Longitude, latitude, and the half-width of the bin in degrees.
    "Gulf Stream": (-74.5, 34.85, 0.5),
    "Gulf Stream extension": (-65, 38, 0.5),
    "Kuroshio extension": (145, 35, 0.5),
    "Agulhas": (30, -32, 0.5),
    "North Pacific gyre": (-140, 32, 2),
    "South Pacific gyre": (-100, -30, 2),
    "Circumpolar current": (90, -47, 2),
}


def pairs_a_second(model, elapsed):
    return model.attrs["steps"] * model.attrs["batch_size"] / elapsed


def binned(pairs, lon, lat, half):
    """Mean displacement in km, and minor and major diffusivity, of the pairs in a bin."""
    near = pairs.isel(pair=((abs(pairs.lon - lon) < half) & (abs(pairs.lat - lat) < half)).values)
    moves = np.array(to_metres(near.dlon, near.dlat, near.lat))
    return *moves.mean(axis=1) / 1e3, *np.linalg.eigvalsh(np.cov(moves)) / (8 * 86_400)


def main():
    ds = xr.open_dataset(data_file("gdp_2002_2018.nc"))
    training = ds.drift.subset(tracks=ds.validation == 0)
    elapsed = seconds(lambda: training.drift.fit(progress=False))
    model = training.drift.model()
    validation = ds.drift.subset(tracks=ds.validation == 1)
    score = model.score(validation)
    model.diffusivity().compute()
    report("training pairs", model.attrs["pairs"])
    report("validation log score", score, at_least=-1.275)
    report("peak memory to open, fit, score and map, GB", peak_gb(), at_most=3)
    report("seconds for the first fit()", elapsed, note="importing TensorFlow included")

    bins, pairs = currents.Bins.of(training), validation.drift.displacements()
    cores = bins.in_cores(pairs)
    note = f"{bins.cores.sum():,} cells, {cores.sizes['pair']:,} pairs"
    report("core speed", bins.speed_ratio(model, cores), at_least=0.9, at_most=1.1, note=note)
    in_cores = float(model.log_prob(cores.lon, cores.lat, cores.dlon, cores.dlat).mean())
    report("score in the cores", in_cores, at_least=-2.55)
    for name, some in (("everywhere", pairs.thin(pair=40)), ("in the cores", cores)):
        for level, share in zip((50, 90), currents.share_inside(model, some), strict=True):
            limits = {"at_least": level - 2, "at_most": level + 2}
            report(f"% inside the {level}% region, {name}", 100 * share, **limits)
    if sys.argv[1:]:
        currents.draw(model, bins, Path(sys.argv[1]))

    from benchmarks import baseline

    again = pairs_a_second(model, seconds(lambda: training.drift.fit(progress=False)))
    plain = baseline.training_rate(training.drift.displacements())
    note = f"{again:,.0f} against {plain:,.0f}; all of a second fit()"
    report("pairs a second over TFP at float64", again / plain, at_least=30, note=note)

    pairs = ds.drift.displacements()
    print(f"\n{'model (binned)':24}{'dx km':>16}{'dy km':>16}{'minor K':>16}{'major K':>16}")
    for name, (lon, lat, half) in PLACES.items():
        at = {"lon": lon, "lat": lat}
        mean, tensor = model.mean_displacement(**at), model.diffusivity_tensor(**at)
        fitted = map(float, (mean.dx, mean.dy, tensor.minor, tensor.major))
        cells = (
            f"{a:.0f} ({b:.0f})" for a, b in zip(fitted, binned(pairs, lon, lat, half), strict=True)
        )
        print(f"{name:24}" + "".join(f"{cell:>16}" for cell in cells))


if __name__ == "__main__":
    main()
