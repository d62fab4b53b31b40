"""Make the drifter files of the benchmarks and notebooks from the Global Drifter Program's data.

python scripts/build_benchmark.py [FOLDER]

The files are of the same kind as those behind the manual's figures, but not the very same drifters.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import xdrift

VALIDATION_SHARE = 0.25
SUBPOLAR_ATLANTIC = (-65, -10, 50, 70)


def benchmark_files(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """Choose drifters by the year of their first fix, and mark some at random for validation."""
    is_held_out = np.random.default_rng(0).random(ds.sizes["traj"]) < VALIDATION_SHARE
    ds = ds.assign(validation=("traj", is_held_out.astype("i1")))
    first = np.cumsum(ds["rowsize"].values) - ds["rowsize"].values
    year = ds["time"].isel(obs=first).dt.year.values
    main = ds.drift.subset(tracks=np.isin(year, [*range(2002, 2007), *range(2014, 2019)]))
    return {
        "gdp_2002_2018.nc": main,
        "gdp_global.nc": ds.drift.subset(tracks=(year >= 2020) & (year <= 2023)),
        "gdp_drogues.nc": main.drift.subset(region=SUBPOLAR_ATLANTIC, whole=True),
    }


def main(arguments: list[str] | None = None) -> None:
    """Download the six-hourly data, or open a copy, and write the three files."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--source", help="a copy of the six-hourly data, in place of the download")
    args = parser.parse_args(arguments)
    ds = xdrift.open_drifters(args.source) if args.source else xdrift.datasets.gdp6h()
    args.folder.mkdir(parents=True, exist_ok=True)
    for name, drifters in benchmark_files(ds).items():
        drifters.drift.to_netcdf(args.folder / name)
        print(f"Wrote {args.folder / name}: {drifters.sizes['traj']:,} drifters")


if __name__ == "__main__":
    main()
