"""Rebuild xdrift/geo/data from Natural Earth's land, as the npm package world-atlas holds it.

npm pack world-atlas@2.0.2
python scripts/build_land.py world-atlas-2.0.2.tgz
"""

import json
import sys
import tarfile
from pathlib import Path

import numpy as np
import shapely

from xdrift.geo.land import GLOBE, SCALES, rasterise
from xdrift.geo.regions import on_globe

DATA = Path(__file__).parents[1] / "xdrift" / "geo" / "data"


def read_topology(topology: dict) -> shapely.MultiPolygon:
    """The land of a TopoJSON file whose rings are spherical."""
    scale, origin = (topology["transform"][key] for key in ("scale", "translate"))
    arcs = [np.round(np.cumsum(arc, axis=0) * scale + origin, 6) for arc in topology["arcs"]]
    polygons = []
    for geometry in topology["objects"]["land"]["geometries"]:
        for rings in geometry["arcs"]:
            areas = [
                flatten(np.vstack([arcs[i] if i >= 0 else arcs[~i][::-1] for i in ring]))
                for ring in rings
            ]
            # Antarctica at 1:50m is the band between its coast and a tiny ring round the pole.
            outer, *holes = sorted(areas, key=shapely.area, reverse=True)
            polygons.append(outer - shapely.union_all([h for h in holes if h.bounds[3] > -89]))
    return on_globe(polygons, "land")


def flatten(ring: np.ndarray) -> shapely.MultiPolygon:
    """The area inside a spherical ring, cut at the dateline and closed at the South Pole."""
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        ring = np.vstack([ring, (ring[-1, 0], -90), (ring[0, 0], -90)])
    return on_globe([shapely.Polygon(np.round(ring, 6))], "land")


def main(package: str) -> None:
    """Write the polygons and the raster of each scale."""
    with tarfile.open(package) as archive:
        for scale in SCALES:
            land = read_topology(json.load(archive.extractfile(f"package/land-{scale}.json")))
            polygons = np.frombuffer(land.wkb, np.uint8)
            bits = rasterise(land, GLOBE)
            np.savez_compressed(DATA / f"land_{scale}.npz", polygons=polygons, bits=bits)
            print(f"{scale}: {len(land.geoms):,} polygons, {land.area:,.0f} square degrees")


if __name__ == "__main__":
    main(*sys.argv[1:])
