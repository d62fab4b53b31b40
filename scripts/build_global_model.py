"""Rebuild the bundled model: python scripts/build_global_model.py path/to/gdp_global.nc."""

import argparse
import dataclasses

import xdrift
from xdrift.tutorial.bundled import GLOBAL_MODEL

CARD = {
    "credit": "NOAA Global Drifter Program, Lumpkin and Centurioni (2019), "
    "doi:10.25921/7ntx-z961, CC BY 4.0",
    "data_limits": "Drogued and undrogued drifters are mixed. There are no dates. A nominal "
    "4 days is 4.08 on average, and RMS displacement is about 1% high.",
    "warning": "A climatology. Not for search and rescue.",
}


def main() -> None:
    """Fit on the training drifters, score on the validation ones, and replace the bundled file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", help="gdp_global.nc")
    ds = xdrift.open_drifters(parser.parse_args().data)
    is_validation = ds["validation"].values.astype(bool)
    model = ds.drift.subset(tracks=~is_validation).drift.fit()
    score = model.score(ds.drift.subset(tracks=is_validation))
    model = dataclasses.replace(model, attrs=model.attrs | {"validation_score": score} | CARD)
    model.save(GLOBAL_MODEL, overwrite=True)
    print(f"{model}\n{GLOBAL_MODEL.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
