"""Pairs of drifters: the cost of finding them, and the learned density on drifters it never saw.

python -m benchmarks.two_particle [--only PART ...]
"""

import argparse

import numpy as np

import xdrift
from benchmarks.harness import data_file, report, seconds
from xdrift.tracks import assemble

LAGS = [1, 2, 4, 8, 16, 32]
CHANCE = {"separation": 10, "lags": LAGS, "pairs": "chance"}


def glad():
    """Fit on half of the drifters, and judge on the pairs of the other half."""
    training, others = xdrift.open_drifters(data_file("glad.nc")).drift.split(seed=0)
    model = training.drift.fit_two_particle(tau=1, progress=False)
    observed = others.drift.relative_dispersion(1, LAGS, step="6h")
    simulated = model.relative_dispersion(observed.attrs["initial_rms_km"], LAGS)
    for name in ("rms", "median"):
        for lag in LAGS:
            ours, theirs = (float(each[name].sel(lag=lag)) for each in (simulated, observed))
            note = (
                f"{ours:.3g} against {theirs:.3g} km, of {int(observed.pairs.sel(lag=lag))} pairs"
            )
            title = f"{name} separation after {lag} days, over the observed"
            report(title, ours / theirs, at_least=0.715, at_most=1.4, note=note)
    ours, theirs = model.score(others), model.baseline.score(others)
    note = f"{ours:.3f} against {theirs:.3f}"
    report("score above the binned Gaussian", ours - theirs, at_least=0, note=note)


def search():
    """Both include all that the call does, and the fit its start of TensorFlow."""
    ds = xdrift.open_drifters(data_file("gdp_2002_2018.nc"))
    found = []
    finding = seconds(lambda: found.append(ds.drift.relative_dispersion(**CHANCE)))
    fitting = seconds(lambda: ds.drift.fit(progress=False))
    note = f"{finding:.1f} s for {found[0].attrs['pairs_found']:,} pairs, against {fitting:.0f} s"
    report("finding chance pairs, over the default fit", finding / fitting, at_most=1, note=note)


def growth():
    """One year of the real drifters, and ten copies of it in ten different years."""
    ds = xdrift.open_drifters(data_file("gdp_2002_2018.nc"))
    year = ds.drift.subset(time=("2016-01-01", "2016-12-31"))
    later = np.timedelta64(366, "D") * np.arange(10)[:, None]
    decade = assemble(
        ids=np.arange(10 * year.sizes["traj"]),
        time=(year.time.values + later).ravel(),
        **{name: np.tile(year[name].values, 10) for name in ("rowsize", "lon", "lat")},
    )
    short, long = (
        seconds(lambda each=each: each.drift.relative_dispersion(**CHANCE), repeats)
        for each, repeats in ((year, 2), (decade, 1))
    )
    note = f"{short:.1f} s for {year.sizes['obs']:,} fixes, and {long:.1f} s"
    report("finding pairs in ten times the fixes", long / short, at_most=12, note=note)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (search, growth, glad)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    for name in parser.parse_args().only:
        parts[name]()
