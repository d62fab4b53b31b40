"""Shapes in a projection hold the same places on the globe, and rows are separate regions."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely

from xdrift import DriftError
from xdrift.geo.regions import as_region, named_regions
from xdrift.tutorial import random_walks, random_walks_truth

KM = 1000
DISC = shapely.Point(0, 0).buffer(2000 * KM)
HOOK = shapely.LineString([(0, 0), (0, 1500), (1500, 1500), (1500, -1500), (-900, -1500)])
SHAPES = {
    "over the dateline": (3832, shapely.box(2000 * KM, -3000 * KM, 5000 * KM, 1000 * KM)),
    "with a lake on the dateline": (
        3832,
        shapely.Point(3340 * KM, 0).buffer(2000 * KM)
        - shapely.Point(3340 * KM, 0).buffer(900 * KM),
    ),
    "round the north pole": (3413, shapely.box(-2000 * KM, -1000 * KM, 1500 * KM, 3000 * KM)),
    "round the south pole": (3031, DISC),
    "a ring round the pole": (3031, DISC - shapely.Point(99 * KM, 0).buffer(900 * KM)),
    "a hook from the pole": (3413, shapely.transform(HOOK.buffer(400), lambda xy: xy * KM)),
    "a corner on the pole": (3413, DISC - shapely.box(0, 0, 3000 * KM, 3000 * KM)),
    "an edge over the pole": (3031, shapely.box(0, -2000 * KM, 2000 * KM, 2000 * KM)),
    "more than a hemisphere": (3413, shapely.Point(0, 0).buffer(16_000 * KM)),
    "the whole width of a map": (3857, shapely.box(-20037508.34, 0, 20037508.34, 5000 * KM)),
    "two parts": (3832, shapely.MultiPoint([(3340 * KM, 0), (0, 0)]).buffer(1200 * KM)),
    "in feet": (2263, shapely.Point(1e6, 2e5).buffer(5e6)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_projected_shape_holds_what_it_holds_on_its_map(name):
    crs, shape = SHAPES[name]
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 30_000), rng.uniform(-89.5, 89.5, 30_000)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    right = shapely.intersects_xy(shape, x, y)
    found = as_region(geopandas.GeoSeries([shape], crs=crs)).contains(lon, lat)
    assert right.sum() > 100
    np.testing.assert_array_equal(found, right)


def test_a_shape_beyond_the_globe_is_refused():
    with pytest.raises(DriftError, match="beyond the globe"):
        as_region(geopandas.GeoSeries([DISC.buffer(6000 * KM)], crs="+proj=ortho"))


BOXES = [shapely.box(0, 0, 1, 1), shapely.box(5, 0, 6, 1)]
TABLE = geopandas.GeoDataFrame({"sea": "x", "NAME": ["a", "b"]}, geometry=BOXES, crs=4326)


@pytest.mark.parametrize(
    ("regions", "names"),
    [
        (TABLE, ["a", "b"]),
        (TABLE.to_crs(3857).rename(columns={"NAME": "site"}), ["a", "b"]),
        (TABLE.set_index("NAME").geometry, ["a", "b"]),
        (TABLE.set_index("sea"), ["x", "x (2)"]),
        (TABLE.__geo_interface__, ["a", "b"]),
        (TABLE.geometry, ["region 1", "region 2"]),
        (np.array(BOXES), ["region 1", "region 2"]),
    ],
)
def test_rows_are_separate_regions_where_several_are_wanted(regions, names):
    found = named_regions(regions)
    assert list(found) == names
    inside = [region.contains([0.5, 5.5], 0.5) for region in found.values()]
    np.testing.assert_array_equal(inside, np.eye(2))
    assert as_region(regions).contains([0.5, 5.5], 0.5).all()


def test_a_region_named_global_leaves_the_row_of_all_pairs():
    ds = random_walks(20, 20)
    west = (-180, float(ds.lon.median()), -90, 90)
    table = ds.drift.compare([random_walks_truth(4)], {"global": west}, resamples=10)
    assert list(table.region) == ["global", "global (1)"]
    assert table.pairs[1] < table.pairs[0] == ds.drift.displacements().sizes["pair"]
