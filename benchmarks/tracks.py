"""Time and peak memory of pair building and counting, as the data grow tenfold.

Run as ``python -m benchmarks.tracks``. It writes about 1 GB to a temporary folder.
"""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from benchmarks.harness import in_fresh_process
from xdrift import tracks
from xdrift.readers import open_drifters

FIXES_PER_TRACK = 1000


def random_walks(count):
    rng = da.random.default_rng(0)
    shape, chunks = (count, FIXES_PER_TRACK), (1000, -1)
    lon, lat = (
        rng.uniform(-reach, reach, (count, 1), chunks=chunks)
        + rng.normal(0, 0.05, shape, chunks=chunks).cumsum(axis=1)
        for reach in (160, 60)
    )
    return xr.Dataset(
        {"lon": (("traj", "time"), lon.astype("f4")), "lat": (("traj", "time"), lat.astype("f4"))},
        {"time": np.datetime64("2020", "ns") + np.arange(FIXES_PER_TRACK) * np.timedelta64(6, "h")},
    )


def write(path, count):
    tracks.to_zarr(open_drifters(random_walks(count)), path)


def stream(path, _):
    sum(map(len, tracks.pair_blocks(open_drifters(path, chunks="auto"), 4)))


def reduce(path, _):
    part = tracks.subset(open_drifters(path, chunks="auto"), lat=(-50, 50))
    tracks.displacements(part).dlon.var().compute()


def count_particles(_, count):
    tracks.concentration(random_walks(count), 1).sum().compute()


def main():
    jobs = {
        "make and write Zarr": write,
        "open, stream all pairs": stream,
        "open, subset, lazy displacements": reduce,
        "make and count particles at 1°": count_particles,
    }
    print(f"{'':34}{'6 million fixes':>20}{'60 million':>20}{'time ratio':>12}")
    with tempfile.TemporaryDirectory() as folder:
        for name, job in jobs.items():
            small, large = (
                in_fresh_process(job, Path(folder) / f"{count}.zarr", count)
                for count in (6_000, 60_000)
            )
            cells = "".join(f"{seconds:9.1f} s {peak:5.2f} GB" for seconds, peak in (small, large))
            print(f"{name:34}{cells}{large[0] / small[0]:12.1f}", flush=True)


if __name__ == "__main__":
    main()
