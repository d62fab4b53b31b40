"""Rebuild the bundled model.

python scripts/build_global_model.py gdp_2002_2018.nc gdp_global.nc
"""

import argparse
import dataclasses
import warnings

import xdrift
from xdrift.training.fit import fit
from xdrift.tutorial.bundled import GLOBAL_MODEL

CARD = {
    "data_title": "Global Drifter Program, 6-hourly, 2002 to 2023",
    "credit": "NOAA Global Drifter Program, Lumpkin and Centurioni (2019), "
    "doi:10.25921/7ntx-z961, CC BY 4.0",
    "data_limits": "Drogued and undrogued drifters are mixed. A third of the pairs have no dates, "
    "and their nominal 4 days is 4.08 on average.",
    "warning": "A climatology. Not for search and rescue.",
    # Twelve seasons would make every operator twelve times as slow to build, and as large.
    "operator_seasons": 1,
}


def main() -> None:
    """Fit on the training drifters, score on the validation ones, and replace the bundled file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dated", help="drifters with dates and a variable 'validation'")
    parser.add_argument("undated", help="more of them, without dates")
    files = [xdrift.open_drifters(path) for path in vars(parser.parse_args()).values()]
    training, validation = (
        [ds.drift.subset(tracks=ds["validation"].values == flag) for ds in files] for flag in (0, 1)
    )
    fitted = fit(training, season=True, memory=32, max_pairs=20_000_000, steps=12_000)
    model = xdrift.TransitionModel(**vars(fitted))
    with warnings.catch_warnings(action="ignore", category=xdrift.DriftWarning):
        dated, undated = map(model.score, validation)
    scores = {"validation_score": undated, "validation_score_dated": dated}
    model = dataclasses.replace(model, attrs=model.attrs | scores | CARD)
    model.save(GLOBAL_MODEL, overwrite=True)
    print(f"{model}\n{GLOBAL_MODEL.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
