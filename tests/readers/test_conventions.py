"""Local ways of writing zones, epochs, hemispheres and tables, which could pass for others."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.readers.known import assert_known, known_frame
from tests.readers.layouts import contiguous
from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
ONE = KNOWN[:8]
SECONDS = (KNOWN.time - pd.Timestamp("2000")).dt.total_seconds()


def ahead(hours):
    return KNOWN.assign(time=KNOWN.time + pd.Timedelta(hours=hours))


def under(remark, frame):
    return f"{remark}\n{frame.to_csv(index=False)}"


def track(**variables):
    columns = {"lon": ONE.lon, "lat": ONE.lat} | variables
    return xr.Dataset({name: ("n", values.to_numpy()) for name, values in columns.items()})


@pytest.mark.parametrize(
    ("heading", "hours"),
    [
        ("Time (UTC−3)", -3),
        ("Time (UTC+5.5)", 5.5),
        ("Time (UTC+5.30)", 5.5),
        ("time_utc_plus_2", 2),
        ("TimeAEST", 10),
        ("Time (+0200)", 2),
        ("Time (Etc/GMT+3)", -3),
    ],
)
def test_a_zone_in_a_heading(opened, heading, hours):
    assert_known(opened(ahead(hours).rename(columns={"time": heading})))


@pytest.mark.parametrize(
    ("remark", "hours"),
    [
        ("# TZ=Europe/Oslo", 1),
        ("Zeitzone: MEZ", 1),
        ("# All dates and times EST", -5),
        ("# times are UTC (local time is UTC+2)", 0),
        ("# Dates in the first column are from SWOT", 0),
    ],
)
def test_a_zone_in_a_remark(opened, remark, hours):
    assert_known(opened(under(remark, ahead(hours))))


@pytest.mark.parametrize(
    "content",
    [
        under("# UTC offset: +02:00", ahead(2)),
        ahead(2).assign(gmt_offset=2),
        ahead(2).assign(zone="CEST"),
        contiguous(ahead(2)).assign_attrs(time_zone="UTC+2"),
    ],
    ids=["remark", "offset", "zone", "attribute"],
)
def test_a_zone_that_may_be_that_of_the_times(opened, content):
    with pytest.warns(DriftWarning, match="taken as UTC.*timezone="):
        opened(content)
    assert_known(opened(content, timezone="+02:00"))


def test_zones_that_are_not_certain_and_columns_that_are_none(opened):
    for frame in (KNOWN.rename(columns={"time": "LocalTime"}), KNOWN.assign(utc_offset=-300)):
        with pytest.raises(DriftError, match="timezone="):
            opened(frame)
    assert_known(opened(KNOWN.assign(LocalTime=ahead(2).time, zone=33, offset=-3)))


def test_an_epoch_that_only_a_remark_gives(opened):
    units, counted = "seconds since 2000-01-01", KNOWN.assign(time=SECONDS)
    assert_known(opened(under(f"# time: {units} 00:00:00", counted)))
    assert_known(opened(json.dumps({"time_units": units} | counted.to_dict("list"))))
    ds = track(time=SECONDS[:8])
    assert_known(opened(ds.assign(time=ds.time.assign_attrs(long_name=units))), ONE, ids=False)
    with pytest.raises(DriftError, match="time_units="):
        opened(counted.rename(columns={"time": "time_J2000"}))
    with pytest.warns(DriftWarning, match="begin at 7741 days"):
        opened(counted.rename(columns={"time": "time (s, 2000 epoch)"}))


def test_seconds_of_gps_time(opened):
    gps = KNOWN.assign(time=(KNOWN.time - pd.Timestamp("1980-01-06")).dt.total_seconds())
    gps = gps.rename(columns={"time": "GPS time"})
    with pytest.warns(DriftWarning, match="since 1980-01-06"):
        opened(gps)
    assert_known(opened(gps, time_units="seconds since 1980-01-06"))


@pytest.mark.parametrize(
    "layout",
    [
        "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)",
        "%Y:%m:%d %H:%M:%S",
        "%Y-%m-%d %H:%M:%S:000",
        "%Y年%m月%d日 %H时%M分",
        "%d.%m.%Y %H:%M Uhr",
        '="%Y-%m-%d %H:%M"',
    ],
)
def test_dates_as_other_programs_write_them(opened, layout):
    assert_known(opened(KNOWN.assign(time=KNOWN.time.dt.strftime(layout))))


def test_times_of_day_as_numbers(opened):
    time = pd.Timestamp("2021-03-01 06:00") + pd.to_timedelta(KNOWN.index * 30, "min")
    frame = KNOWN.assign(time=time)
    dated, hours = frame.assign(date="2021-03-01"), time.hour + time.minute / 60
    for clock in (time.strftime("%H.%M"), time.strftime("%H.%M.%S"), hours):
        assert_known(opened(dated.assign(time=clock)), frame)
    assert_known(opened(dated.drop(columns="time").assign(seconds=hours * 3600)), frame)
    digits = frame.assign(date=10321, time=time.hour * 100 + time.minute)
    assert_known(open_drifters(digits, time_format="%d%m%y"), frame)
    assert_known(open_drifters(digits, time="date,time", time_format="%d%m%y %H%M"), frame)


def test_a_remark_that_days_count_from_zero(opened):
    days = (KNOWN.time - pd.Timestamp("2021")) / pd.Timedelta("1D")
    frame = KNOWN.drop(columns="time").assign(year=2021, yearday=days)
    assert_known(opened(under("# yearday 0.5 is noon on January 1", frame)))


def test_a_dataset_with_its_time_in_digits_or_parts():
    digits = track(time=ONE.time.dt.strftime("%Y%m%d%H%M").astype(int))
    parts = {
        part: getattr(ONE.time.dt, part) for part in ("year", "month", "day", "hour", "minute")
    }
    for ds in (digits, track(**parts)):
        assert_known(open_drifters(ds), ONE, ids=False)
    short = track(time=ONE.time.dt.strftime("%y%m%d%H%M").astype(int))
    with pytest.raises(DriftError, match="time_format="):
        open_drifters(short)
    assert_known(open_drifters(short, time_format="%y%m%d%H%M"), ONE, ids=False)


@pytest.mark.parametrize(
    ("heading", "letters"),
    [("lon", "OWNS"), ("lon", "EONS"), ("lon", "ØVNS"), ("lon", "LONS"), ("Долгота", "взсю")],
)
@pytest.mark.parametrize("gap", [" ", ","])
def test_hemispheres_in_other_languages(opened, heading, letters, gap):
    east, west, north, south = letters
    rows = [
        f"{r.id},{r.time},{abs(r.lat)}{gap}{north if r.lat > 0 else south},"
        f"{abs(r.lon)}{gap}{east if r.lon > 0 else west}\n"
        for r in KNOWN.itertuples()
    ]
    assert_known(opened(f"id,time,lat{gap},{heading}{gap}\n" + "".join(rows)))


def test_the_letter_o_alone(opened):
    west = ONE.assign(lon=[f"{-lon} O" for lon in ONE.lon])
    assert_known(opened(west.rename(columns={"lon": "Longitud"})), ONE)
    assert_known(opened(west.rename(columns={"lon": "Länge"})), ONE.assign(lon=-ONE.lon))
    with pytest.warns(DriftWarning, match="positive_west=True"):
        opened(west)
    assert_known(opened(west, positive_west=True), ONE)
    assert_known(opened(KNOWN.assign(lon_valid="V")[["id", "time", "lat", "lon", "lon_valid"]]))


def test_signs_and_units_that_only_words_give(opened):
    assert_known(opened(KNOWN.assign(lon=-KNOWN.lon).rename(columns={"lon": "LonW"})))
    assert_known(opened(under("# latitude: positive south", KNOWN.assign(lat=-KNOWN.lat))))
    for label, factor in (("(DD.MMmm)", 1), ("(DDMM.mm)", 100)):
        angles = {k: np.trunc(KNOWN[k]) + np.fmod(KNOWN[k], 1) * 0.6 for k in ("lon", "lat")}
        angles = {f"{name} {label}": factor * values for name, values in angles.items()}
        assert_known(opened(KNOWN[["id", "time"]].assign(**angles)))
    scaled = KNOWN[["id", "time"]].assign(latitudeE7=KNOWN.lat * 1e7, longitudeE7=KNOWN.lon * 1e7)
    assert_known(opened(scaled))


def test_other_angles_of_a_dataset_are_not_its_position():
    ds = track(time=ONE.time, lon=-ONE.lon, heading=ONE.lat / 2)
    ds.lon.attrs = {"units": "degrees", "long_name": "West longitude"}
    ds.heading.attrs = {"units": "degrees north"}
    assert_known(open_drifters(ds), ONE, ids=False)
    ds.lon.attrs = {"standard_name": "grid_longitude"}
    with pytest.raises(DriftError, match="rotated pole"):
        open_drifters(ds)


def test_drifters_side_by_side(opened):
    wide = ONE.assign(lon2=KNOWN.lon[8:].to_numpy(), lat2=KNOWN.lat[8:].to_numpy())
    with pytest.warns(DriftWarning, match="'lon2' holds other positions"):
        assert_known(opened(wide), ONE)
    assert_known(opened(wide, lon="lon2", lat="lat2"), KNOWN[8:], ids=False)


@pytest.mark.parametrize(
    "text",
    [
        KNOWN.to_string() + "\n",
        '"id" "time" "lon" "lat"\n'
        + "".join(f'"{r[0] + 7}" {r.id} "{r.time}" {r.lon} {r.lat}\n' for r in KNOWN.itertuples()),
        "".join(f'"{line}"\n' for line in KNOWN.to_csv(index=False).splitlines()),
        KNOWN.rename(columns={"lon": "Lon\n(deg E)", "lat": "Lat\n(deg N)"}).to_csv(index=False),
    ],
    ids=["printed by pandas", "written by R", "one cell a line", "wrapped headings"],
)
def test_row_labels_and_spreadsheet_quotes(opened, text):
    assert_known(opened(text))


def test_a_sheet_has_no_comment_lines(opened):
    frame = KNOWN.assign(id=np.repeat(["#1", "A"], 8))
    frame.to_excel(book := io.BytesIO(), index=False)
    assert_known(opened(book.getvalue()), frame)


def test_files_without_ids_that_are_one_drifter(tmp_path):
    for name, rows in {"a": KNOWN[:4], "b": KNOWN[4:7], "c": KNOWN[7:8], "d": KNOWN[8:]}.items():
        rows.drop(columns="id").to_csv(tmp_path / f"{name}.csv", index=False)
    KNOWN[8:].drop(columns="id").to_parquet(tmp_path / "e.parquet")
    with pytest.warns(DriftWarning, match="look like one drifter"):
        assert open_drifters(tmp_path).sizes["traj"] == 5
    assert open_drifters(tmp_path, join=False).sizes["traj"] == 5
    assert_known(open_drifters(tmp_path, join=True), KNOWN.assign(id=np.repeat(["a", "d"], 8)))


def test_partitioned_parquet_has_its_ids_in_the_folders(tmp_path):
    KNOWN.assign(day=KNOWN.time.dt.day).astype({"id": str}).to_parquet(
        tmp_path, partition_cols=["id", "day"]
    )
    assert_known(open_drifters(tmp_path))


def test_geoparquet_with_geoarrow_points(tmp_path):
    import geopandas

    points = geopandas.points_from_xy(KNOWN.lon, KNOWN.lat, crs=4326).to_crs(3857)
    frame = geopandas.GeoDataFrame(KNOWN[["id", "time"]], geometry=points)
    frame.to_parquet(tmp_path / "a", geometry_encoding="geoarrow")
    assert_known(open_drifters(tmp_path / "a"))
