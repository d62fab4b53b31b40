from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters

FILES = [
    ("gdp6h_erddap.nc", 2, 2403, "2023-10-19T06:00", 148.684, 160.180),
    ("buoydata_1_5000_test.dat", 3, 4182, "1987-07-21T00:00", -131.767, -77.525),
    ("interpolated_gld.20221129_032403", 20, 1577, "2000-12-09T18:00", -48.999, -41.000),
    ("meds_2001_k_arc.csv", 9, 4133, "2001-01-01T00:00", -63.840, -1.280),
    ("cf_contiguous_ragged.nc", 6, 163, "1990-01-01T00:00", -75.962, -0.438),
    ("cf_indexed_ragged.nc", 10, 173, "1990-01-01T00:00", -75.830, -0.713),
    ("parcels_spherical.zarr", 100, 6100, "2022-10-12T18:00", 39.884, 40.145),
    ("opendrift_openoil.nc", 999, 28623, "2015-11-16T00:00", 3.948, 4.964),
    ("gnome_nc_particles.nc", 100, 1360, "2024-03-07T16:00", -0.100, 0.000),
    ("GL_TS_DC_2300691.nc", 1, 1021, "2013-12-01T00:00", 79.938, 86.452),
    ("2902696_Rtraj.nc", 1, 101, "2016-09-21T22:50", 114.521, 116.669),
    ("spotter_20210929b.csv", 1, 21, "2021-09-03T16:12", -121.886, -121.837),
    ("sfy_bug05_pos.csv", 1, 830, "2022-05-10T12:56", 5.2445, 5.332),
    ("geomar_baltic_head.csv", 6, 2348, "2023-04-20T10:04", 10.147, 10.777),
]


@pytest.mark.parametrize(("name", "tracks", "fixes", "first", "west", "east"), FILES)
def test_real_file(real_data, quiet, name, tracks, fixes, first, west, east):
    # The two CF examples have random positions, thousands of kilometres apart.
    with pytest.warns(DriftWarning, match="faster|share") if "cf_" in name else nullcontext():
        ds = open_drifters(real_data / "formats" / name)
    assert dict(ds.sizes) == {"traj": tracks, "obs": fixes}
    assert ds.time.values.min().astype("M8[m]") == np.datetime64(first)
    np.testing.assert_allclose([ds.lon.min(), ds.lon.max()], [west, east], rtol=0, atol=5e-4)


@pytest.mark.parametrize("name", [row[0] for row in FILES if row[0].endswith(".nc")])
def test_xarray_may_open_it_first(real_data, name):
    path = real_data / "formats" / name
    with xr.open_dataset(path) as decoded:
        fix = ["lon", "lat", "rowsize"]
        xr.testing.assert_equal(open_drifters(decoded)[fix], open_drifters(path)[fix])


@pytest.mark.filterwarnings("ignore:.*(Consolidated|stable V3|Zarr V3)")
@pytest.mark.parametrize(
    "name", ["gdp6h_erddap.nc", "2902696_Rtraj.nc", "meds_2001_k_arc.csv", "gnome_nc_particles.nc"]
)
def test_result_can_be_written_as_it_is(real_data, tmp_path, name):
    ds = open_drifters(real_data / "formats" / name)
    ds.to_netcdf(tmp_path / "out.nc")
    ds.to_zarr(tmp_path / "out.zarr")
    for copy in ("out.nc", "out.zarr"):
        xr.testing.assert_equal(open_drifters(tmp_path / copy).lon, ds.lon)


def test_metres_are_refused(real_data):
    with pytest.raises(DriftError, match="metres"):
        open_drifters(real_data / "formats" / "parcels_flat.zarr")


def test_missing_year_is_asked_for(real_data, quiet):
    path = real_data / "formats" / "nefsc_yearday.csv"
    with pytest.raises(DriftError, match=r"no year.*year="):
        open_drifters(path)
    ds = open_drifters(path, year=2024)
    assert ds.time.values[0] == np.datetime64("2024-06-04T16:07")
    assert ds.attrs["source_id"] == "ID"


def test_drogue_dates_come_from_the_directory_file(real_data):
    ds = open_drifters(real_data / "formats" / "buoydata_1_5000_test.dat")
    assert ds.drogue_lost_date.values[0] == np.datetime64("1988-08-26")
    first = ds.isel(obs=slice(int(ds.rowsize[0])))
    np.testing.assert_array_equal(first.drogue_status, first.time < np.datetime64("1988-08-26"))
    assert not first.drogue_status.all()


def test_benchmark_file(real_data, quiet):
    ds = open_drifters(real_data / "gdp_global.nc")
    assert dict(ds.sizes) == {"traj": 3700, "obs": 5_989_540}
    assert int(ds.validation.sum()) == 925
    assert ds.time.values[1] == np.timedelta64(6, "h")
