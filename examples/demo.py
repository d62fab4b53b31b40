"""Fit drifters and map their diffusivity: the synthetic ocean, or the file named by $DATA."""

import itertools
import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xdrift
from xdrift.files import atomic_write


def main() -> None:
    """Write the model, the diffusivity and its picture into a new folder under demo/."""
    data, tau = os.environ.get("DATA"), os.environ.get("TAU") or 4
    ds = xdrift.open_drifters(data) if data else xdrift.tutorial.synthetic_ocean(tau=tau)
    print(ds.drift.summary())
    model = ds.drift.fit(tau)
    fitted = ds.drift.diffusivity().compute()

    shown = fitted
    if not data:
        truth = xdrift.tutorial.synthetic_truth(tau).diffusivity().compute()
        shown = xr.concat([fitted, truth], "source").assign_coords(source=["fitted", "truth"])
        error = abs(fitted / truth - 1)
        print(
            f"Error of the fitted diffusivity over {int(error.count()):,} ocean cells: median "
            f"{float(error.median()):.1%}, 90th percentile {float(error.quantile(0.9)):.1%}"
        )

    folders = (Path("demo", f"run-{number}") for number in itertools.count(1))
    folder = next(folder for folder in folders if not folder.exists())
    model.save(folder / "model.zarr")
    with atomic_write(folder / "diffusivity.nc") as draft:
        fitted.to_netcdf(draft)
    plt.switch_backend("agg")
    with atomic_write(folder / "diffusivity.png") as draft:
        np.ravel(xdrift.plot.map(shown))[0].figure.savefig(draft, dpi=150, bbox_inches="tight")
    print(f"Wrote model.zarr, diffusivity.nc and diffusivity.png in {folder}")


if __name__ == "__main__":
    try:
        main()
    except xdrift.DriftError as error:
        print(f"xdrift: error: {error}", file=sys.stderr)
        print(
            "Set tau with TAU=12h. For other options, see .venv/bin/xdrift fit -h.", file=sys.stderr
        )
        sys.exit(2)
