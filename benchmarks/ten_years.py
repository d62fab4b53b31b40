"""Ten years from the 2° grid: where particles gather, and a check of every step by shapely.

    python -m benchmarks.ten_years [MODEL]

MODEL is a saved model; the default is the bundled one.
"""

import sys

import numpy as np
import shapely

import xdrift
from benchmarks.harness import GYRES, report
from xdrift.geo.land import land_polygons
from xdrift.geo.regions import named_regions

CENTRAL_AMERICA = shapely.box(-100, 0, -70, 20)


def main():
    model = xdrift.load_model(sys.argv[1]) if sys.argv[1:] else xdrift.tutorial.global_model()
    tracks = model.simulate(duration="3650D").compute()
    steps = tracks.sizes["traj"] * tracks.attrs["steps"]
    print(f"{tracks.sizes['traj']:,} particles, {tracks.attrs['steps']} steps")
    print(f"stuck steps: {int(tracks.stuck_steps.sum()):,} of {steps:,}")
    print(f"steps outside the data: {int(tracks.steps_outside_data.sum()) / steps:.1%}")

    lon, lat = tracks.lon.values, tracks.lat.values
    for name, box in named_regions(GYRES).items():
        # Nudged, so that starts on the edges of a box count on two of its sides, not on all four.
        before = box.contains(lon[:, 0] + 1e-3, lat[:, 0] + 1e-3).sum()
        print(f"{name}: {box.contains(lon[:, -1], lat[:, -1]).sum() / before:.1f} times as many")

    cells = np.histogram2d(lon[:, -1], lat[:, -1], (360, 180), [(-180, 180), (-90, 90)])[0]
    east, north = np.unravel_index(cells.argmax(), cells.shape)
    where = f"at {east - 179.5}, {north - 89.5}"
    report("% in the fullest 1° cell", 100 * cells.max() / len(lon), at_most=0.5, note=where)

    land = land_polygons()
    shapely.prepare(land)
    print(f"positions on land: {shapely.intersects_xy(land, lon, lat).sum()} of {lon.size:,}")
    near = shapely.contains_xy(CENTRAL_AMERICA, lon[:, :-1], lat[:, :-1])
    ends = [np.c_[lon[:, part][near], lat[:, part][near]] for part in (np.s_[:-1], np.s_[1:])]
    touching = shapely.intersects(land, shapely.linestrings(np.stack(ends, axis=1))).sum()
    print(f"steps near Central America that touch land: {touching} of {near.sum():,}")


if __name__ == "__main__":
    main()
