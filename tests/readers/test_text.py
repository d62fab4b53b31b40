"""The same table, saved in the ways that people and programs save it."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from tests.readers.known import assert_known, dropped, known_frame
from xdrift import DriftError, DriftWarning
from xdrift.readers.tables import delimited

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
CSV = KNOWN.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)
LINES = CSV.splitlines()


def saved(frame=KNOWN, **options):
    return frame.to_csv(index=False, **options)


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("tracks.csv", text)
    return buffer.getvalue()


def with_line(number, line):
    return "\n".join([*LINES[:number], line, *LINES[number:]]) + "\n"


SAME = {
    "plain": CSV,
    **{
        name: CSV.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "cp1252": CSV.replace("lon,lat", "Länge (°),Breite (°)").encode("cp1252"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(CSV),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last newline": CSV.rstrip(),
    "padded with nul": CSV + "\0" * 50 + "\x1a",
    **{f"separator {mark!r}": saved(sep=mark) for mark in "\t;|"},
    "decimal comma": saved(sep=";", decimal=","),
    "decimal comma in quotes": saved(decimal=","),
    "decimal comma and spaces": saved(sep=" ", decimal=","),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "quoted after spaces": saved(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "padded": CSV.replace(",", " ,  "),
    "spaces, time in two": CSV.replace(",", "  "),
    "spaces and quotes": saved(sep=" "),
    "spaces and units": "id time (UTC) lon (deg E) lat (deg N)\n" + BODY.replace(",", " "),
    "aligned": KNOWN.to_string(index=False),
    "aligned with a rule": KNOWN.to_string(index=False).replace("\n", "\n" + "-" * 50 + "\n", 1),
    "title": "Latitude, longitude and time of our drifters\n\n" + CSV,
    "title in cells": "Cruise 12,,,\n,,,\n" + CSV,
    "metadata": "Site,Reef\nLatitude,45.5\nLongitude,-20.25\nLat: 45.5, Lon: -20.25\n\n" + CSV,
    "long preamble": "# a remark\n" * 300 + CSV,
    "deployments first": "id,lat,lon\n1,45.5,-20.25\n2,-5.25,10.5\n\n" + CSV,
    "separator line": "sep=;\n" + saved(sep=";"),
    "commented header": "# " + CSV,
    "commented header and spaces": "% " + CSV.replace(",", " "),
    "header repeated": with_line(3, HEADER),
    "code fence": "```csv\n" + CSV + "```\n",
    "ERDDAP units row": with_line(1, ",UTC,degrees_east,degrees_north"),
    "ERDDAP csvp": "ID,time (UTC),longitude (degrees_east),latitude (degrees_north)\n" + BODY,
    "group names above": "Drifter,,Position,\n" + CSV,
    "blank rows": with_line(3, "\n   \n,,,") + ",,,\n",
    "commented-out row": with_line(3, "#300234065716420,2021-03-12 07:00:00,1.5,2.5"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": KNOWN.to_csv(),
    "R row names": HEADER + "\n" + "".join(f'"{n}",{x}\n' for n, x in enumerate(LINES[1:], 1)),
    "columns reversed": saved(KNOWN[KNOWN.columns[::-1]]),
    "rows reversed": saved(KNOWN[::-1]),
    "ids with a point": saved(KNOWN.assign(id=KNOWN.id.astype(str) + ".0")),
    "ids written once": saved(
        KNOWN.assign(id=KNOWN.id.astype(str).mask(KNOWN.id.duplicated(), ""))
    ),
    "longitude to 360": saved(KNOWN.assign(lon=KNOWN.lon % 360)),
    "both longitudes": saved(KNOWN.assign(longitude=KNOWN.lon % 360)),
    "typographic minus": CSV.replace(",-", ",−"),
    "vendor names": "Asset Name,Data Date (UTC),GPSLongitude,GPSLatitude\n" + BODY,
    "row numbers called id": saved(KNOWN.rename(columns={"id": "buoy"}).assign(id=range(16))),
    "an id by its values": CSV.replace("id,", "D_number,", 1),
    "deployment beside the fixes": saved(
        KNOWN.assign(deploy_lon=1.5, start_lat=2.5, lat_err=0.1, deploy_date="2020-01-01 03:00")
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_table(opened, content):
    ds = opened(content)
    assert_known(ds)
    assert not dropped(ds)


def lettered(values, letters, layout):
    def spell(value):
        whole, minutes = divmod(abs(value) * 60, 60)
        parts = {"d": int(whole), "m": minutes, "whole_m": int(minutes), "s": minutes % 1 * 60}
        return layout.format(x=abs(value), h=letters[value < 0], **parts)

    return [spell(value) for value in values]


@pytest.mark.parametrize(
    "layout",
    [
        "{x}{h}",
        "{x} {h}",
        "{h}{x}",
        "{x}° {h}",
        "{d} {m} {h}",
        "{d}°{m}'{h}",
        "{d}º {whole_m}′ {s}″ {h}",
        "{d}°{whole_m}'{s}\"{h}",
        "{h} {d}:{whole_m}:{s}",
        "{d}{m:07.4f}{h}",
        "{d} deg {m} min {h}",
        "{d} degrees {whole_m} minutes {s} seconds {h}",
    ],
)
def test_hemisphere_letters(opened, frame, layout):
    frame["lon"], frame["lat"] = (
        lettered(frame.lon, "EW", layout),
        lettered(frame.lat, "NS", layout),
    )
    assert_known(opened(frame))


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("lon,EW,lat,NS", "{x},{h}"),
        ("lon,,lat,", "{x},{h}"),
        ("lon_hem,lon,lat_hem,lat", "{h},{x}"),
        ("lon_deg,lon_min,E/W,lat_deg,lat_min,N/S", "{d},{m},{h}"),
        ("Lon (deg),Lon (min),h,Lat (deg),Lat (min),h", "{d},{m},{h}"),
        ("lon,min,sec,h,lat,min,sec,h", "{d},{whole_m},{s},{h}"),
        ("LonD,LonM,LonS,EW,LatD,LatM,LatS,NS", "{d},{whole_m},{s},{h}"),
        ("lon lat", "{x} {h}"),
        ("Longitude,,,Latitude,,", "{d},{m},{h}"),
        ("lon,,,,lat,,,", "{d},{whole_m},{s},{h}"),
        ("lon,lon,EW,lat,lat,NS", "{d},{m},{h}"),
        ("lon,,,lat,,\n,,deg,min,,deg,min,", "{d},{m},{h}"),
    ],
)
def test_positions_over_several_columns(opened, frame, header, layout):
    rows = zip(
        frame.id,
        frame.time,
        *(lettered(frame[n], h, layout) for n, h in (("lon", "EW"), ("lat", "NS"))),
        strict=True,
    )
    mark = "," if "," in header else " "
    lines = [f"id{mark}time{mark}{header}", *(mark.join(map(str, row)) for row in rows)]
    assert_known(opened("\n".join(lines)))


@pytest.mark.parametrize(
    ("above", "heading"),
    [("# Longitude is positive west\n", "lon"), ("West is positive\n", "lon"), ("", "lon (+ve W)")],
)
def test_positive_west_is_read_from_the_header(opened, frame, above, heading):
    west = above + saved(frame.assign(lon=-frame.lon + 30).rename(columns={"lon": heading}))
    assert_known(opened(west), frame.assign(lon=frame.lon - 30))
    assert_known(opened(west, positive_west=False), frame.assign(lon=30 - frame.lon))


@pytest.mark.parametrize(
    ("remark", "sign"),
    [
        ("Longitude: east positive, west negative", 1),
        ("Longitude (-ve West)", 1),
        ("Longitude in degrees east (negative values are west)", 1),
        ("Longitude in degrees east with negative values for west", 1),
        ("Longitude negative west positive east", 1),
        ("Wind is positive westward", 1),
        ("Deployed at longitude 20 degrees west", 1),
        ("Start longitude - 20.5 deg W", 1),
        ("Longitude - degrees East", 1),
        ("Longitude - East in degrees", 1),
        ("Longitude: positive west, negative east", -1),
        ("Longitude: east is negative, west is positive", -1),
        ("Latitude is positive north and longitude positive west", -1),
        ("Longitude (+/- 180 deg +ve West of Greenwich)", -1),
        ("Longitudes are in degrees West", -1),
    ],
)
def test_remarks_on_the_sign_of_longitude(opened, frame, remark, sign):
    assert_known(opened(f"# {remark}\n{CSV}"), frame.assign(lon=sign * frame.lon))


@pytest.mark.parametrize(
    ("lon", "lat", "sign"),
    [
        ("Lon (degW)", "Lat (°S)", -1),
        ("Lon_W", "lat_south", -1),
        ("Lon (-W)", "Lat (south negative)", 1),
        ("Lon (+E/-W)", "Lat (+N -S)", 1),
        ("Lon - E", "Lat-N", 1),
        ("Lon (E/W)", "Lat (N/S)", 1),
        ("lon_w", "lat_s", 1),
    ],
)
def test_sides_in_headings(opened, frame, lon, lat, sign):
    one = frame[:8].assign(lon=-frame.lon)
    ds = opened(one.rename(columns={"lon": lon, "lat": lat}))
    assert_known(ds, one.assign(lon=sign * one.lon, lat=sign * one.lat))


def test_west_in_a_heading_over_negative_numbers_is_asked_about(opened, frame):
    one = frame[:8].rename(columns={"lon": "Longitude (W)"})
    with pytest.raises(DriftError, match="positive_west="):
        opened(one)
    assert_known(opened(one, positive_west=False), frame[:8])


def test_legend_names_the_columns(opened, frame):
    legend = (
        "Col 1 = Platform identifier\nCol 2 = Observation time (UTC)\n"
        "Col 3 = Longitude (+ve West of Greenwich)\nCol 4 = Latitude (+ve North)\n"
        "Col 5 = SST - Temperature\nCol 6 = Drogue on/off - 1 = attached\n"
        "Note: Missing value indicated by 999.9999\nDATA\n"
    )
    rows = frame.assign(lon=-frame.lon, sst=[999.9999] + [12.5] * 15, on=[1, 0] * 8)
    ds = opened(legend + saved(rows, header=False))
    assert_known(ds)
    np.testing.assert_array_equal(ds.SST, [np.nan] + [12.5] * 15)
    assert ds.drogue_status.values.tolist() == [True, False] * 8


def test_no_header_is_asked_about(opened):
    with pytest.raises(DriftError, match="columns="):
        opened(BODY)
    assert_known(opened(BODY, columns="id,time,lon,lat"))
    assert_known(opened(BODY.replace(",", " "), columns=["id", "date", "time", "lon", "lat"]))


def test_carthe(opened, frame):
    frame["id"] = np.repeat(["CARTHE_001", "CARTHE_002"], 8)
    rows = (
        f"{r.id} {r.time}.000000 {r.lat:.7f} {r.lon:.7f} 10.0 0.1 0.2 0.03"
        for r in frame.itertuples()
    )
    ds = opened("% GLAD drifters\n% latitude and longitude are in degrees\n" + "\n".join(rows))
    assert_known(ds, frame)


def gdp_rows(frame):
    day = frame.time.dt.day + frame.time.dt.hour / 24
    return "".join(
        f"{r.id:16d} {r.time.month:4d} {d:6.3f} {r.time.year} {r.lat:10.6f} {r.lon % 360:10.6f}"
        "   999.999    1.0    2.0    2.2  0.25315E-04  0.33929E-04  0.10000E+04\n"
        for r, d in zip(frame.itertuples(), day, strict=True)
    )


@pytest.mark.parametrize(
    ("second", "drogued"), [("0000/00/00 00:00", True), ("1111/11/11 00:00", False)]
)
def test_gdp_ascii_with_drogue_dates(opened, tmp_path, frame, second, drogued):
    frame["time"] += pd.Timedelta("30min")  # 07:00 is day 12.292, to three decimals.
    entry = "{} 32520 129 SVP 2021/03/07 00:00 -1.37 274.89 2021/09/13 23:55 8.90 280.58 {} 1\n"
    entries = map(entry.format, frame.id.unique(), ["2021/03/13 00:00", second])
    (tmp_path / "dirfl_1_5000.dat").write_text("".join(entries))
    ds = opened(gzip.compress(gdp_rows(frame).encode()), "buoydata_1_5000.dat.gz")
    assert_known(ds, frame)
    assert ds.drogue_status.values.tolist() == [True] * 3 + [False] * 5 + [drogued] * 8
    assert ds.sst.isnull().all()


def test_fixed_columns_with_gaps_and_spaces(opened, frame):
    frame["id"] = np.repeat(["Big Bird", "Elmo"], 8)
    table = frame.assign(sst=["", "12.5"] * 8)[["id", "time", "sst", "lon", "lat"]]
    ds = opened(table.to_string(index=False))
    assert_known(ds, frame)
    np.testing.assert_array_equal(ds.sst, [np.nan, 12.5] * 8)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("300234065716420,2021-03-12 07:00:00,,45.5", "missing_position"),
        ("300234065716420,2021-03-12 07:00:00,#N/A,45.5", "missing_position"),
        ("300234065716420,2021-03-12 07:00:00,about 20,45.5", "unreadable_position"),
        ("300234065716420,2021-03-12 07:00:00,-999,-999", "fill_value"),
        ("300234065716420,2021-02-30 07:00:00,-20.5,45.5", "unreadable_time"),
        ("Total,,-77.5,322.5", "missing_time"),
        (",2021-03-12 07:00:00,-20.5,45.5", "missing_id"),
        ("300234065716420,2021-03-12 07:00:00,45.5", "malformed_row"),
        ("300234065716420,2021-03-12 07:00:00,-20,5,45,5", "malformed_row"),
        (LINES[2], "duplicate"),
    ],
)
def test_a_bad_row_is_dropped_and_counted(opened, line, reason):
    with nullcontext() if reason == "duplicate" else pytest.warns(DriftWarning, match="1 of 17"):
        ds = opened(with_line(3, line))
    assert_known(ds)
    assert dropped(ds) == {reason: 1}


@pytest.mark.parametrize("flaw", ["", ",2021-03-12 07:00:00,,45.5", "Total,,x,1", "1,2"])
def test_the_quick_way_for_large_files_gives_the_same(opened, monkeypatch, flaw):
    content = CSV + BODY * 200 + flaw
    slow = opened(content)
    monkeypatch.setattr(delimited, "_WORTH_TYPING", 0)
    assert_known(slow)
    assert opened(content).identical(slow)


def test_rows_may_lack_or_overflow_a_last_remark(opened):
    remarks = [",ok"] * 16
    remarks[2], remarks[5], remarks[9] = "", ",cold, wet", ',"two\nlines"'
    rows = (line + remark for line, remark in zip(LINES[1:], remarks, strict=True))
    ds = opened("\n\n".join([HEADER + ",remark", *rows]) + "\n")
    assert_known(ds)
    assert ds.remark.values[[2, 5, 9]].tolist() == ["", "cold, wet", "two\nlines"]
    assert "repaired_time_order" not in ds.attrs


def test_other_columns_are_typed_and_keep_their_units(opened, frame):
    extras = {"SST (degC)": 1012.5, "count": 2**60 + 1, "ok": True, "note": "'=1+1", "a/b": "n/a"}
    ds = opened(saved(frame.assign(**extras), sep=";", decimal=",").replace("1012", "1.012"))
    assert [ds[name].values[0] for name in ("SST", "count", "ok", "note")] == [
        1012.5,
        2**60 + 1,
        True,
        "=1+1",
    ]
    assert ds.SST.attrs["units"] == "degC"
    assert ds.a_b.isnull().all()


@pytest.mark.parametrize("ids", [["007", "07"], ["NA", "b"], ["18446744073709551617", "2"]])
def test_ids_keep_every_character(opened, frame, ids):
    frame["id"] = np.repeat(ids, 8)
    assert_known(opened(frame), frame)


@pytest.mark.parametrize(
    ("word", "encoding"), [("Байкал", "cp1251"), ("浮标", "gbk"), ("表アウエ", "cp932")]
)
def test_another_script_needs_its_encoding(opened, frame, word, encoding):
    with pytest.warns(DriftWarning, match="encoding="):
        assert_known(opened(saved(frame.assign(remark=word)).encode(encoding)))
    frame["id"] = np.repeat([f"{word}1", f"{word}2"], 8)
    with pytest.raises(DriftError, match="encoding="):
        opened(saved(frame).encode(encoding))
    assert_known(opened(saved(frame).encode(encoding), encoding=encoding), frame)


def test_an_accent_is_the_same_however_it_is_stored(opened, frame):
    ds = opened(frame[:8].assign(id=["Ro\u00eb", "Roe\u0308"] * 4))
    assert_known(ds, frame[:8].assign(id="Ro\u00eb"))


def test_the_first_row_is_never_taken_for_units(opened):
    rows = 'id,time,lon,lat\n"a\nb",Mar 12 2021,20,45\nc,Mar 13 2021,21,46\n'
    assert opened(rows).id.values.tolist() == ["a\nb", "c"]
    assert opened(rows.replace("\nb", "")).lon.values.tolist() == [20, 21]


def test_a_last_line_that_was_cut_off_is_dropped(opened, frame):
    with pytest.warns(DriftWarning, match="1 of 16"):
        ds = opened(gdp_rows(frame.assign(time=frame.time.dt.floor("h")))[:-75])
    assert (ds.sizes["obs"], dropped(ds)) == (15, {"malformed_row": 1})


ASKED = {
    "two longitudes": (saved(KNOWN.assign(longitude=KNOWN.lon + 1)), {"lon": "lon"}),
    "one name twice": (saved(KNOWN.assign(z=1.5)).replace(",z", ",lat"), {"lat": "lat"}),
    "two ids": (saved(KNOWN.assign(drifter_id=[1, 2] * 8)), {"id": "id"}),
    "two times": (saved(KNOWN.assign(date=KNOWN.time + pd.Timedelta("1h"))), {"time": "time"}),
    "unknown id": (CSV.replace("id,", "colour,", 1), {"id": "colour"}),
    "unknown names": (CSV.replace("lon,lat", "a,b"), {"lon": "a", "lat": "b"}),
    "x and y": (CSV.replace("lon,lat", "x,y"), {"position_units": "degrees"}),
    "metres": (CSV.replace("lon,lat", "lon (m),lat (m)"), {"position_units": "degrees"}),
}


@pytest.mark.parametrize(("content", "settled"), ASKED.values(), ids=ASKED)
def test_the_message_names_the_argument_that_settles_it(opened, content, settled):
    with pytest.raises(DriftError, match=f"{next(iter(settled))}="):
        opened(content)
    assert_known(opened(content, **settled))


@pytest.mark.parametrize("lag", ["0h", "1h"])
@pytest.mark.parametrize("order", ["id", "time"])
def test_several_drifters_without_ids_are_not_taken_for_one(opened, frame, lag, order):
    frame.loc[8:, "time"] += pd.Timedelta(lag)
    rows = frame.sort_values(order).drop(columns="id")
    with pytest.raises(DriftError, match="id="):
        opened(rows)
    with pytest.warns(DriftWarning, match="faster than|share their id"):
        assert opened(rows, id="none").sizes["traj"] == 1


def test_drifters_in_a_cluster_are_told_apart(opened, frame):
    second = frame[:8].assign(id=frame.id[8], time=frame.time + pd.Timedelta("1min"))
    both = pd.concat([frame[:8], second.assign(lat=second.lat + 0.02)], ignore_index=True)
    assert_known(opened(both.sort_values("time").rename(columns={"id": "D_number"})), both)


def test_one_drifter_needs_no_id(opened, frame):
    one = (
        frame[:8]
        .drop(columns="id")
        .assign(sat_number=[5, 6] * 4, track=np.arange(8) * 1.5 // 2 + 0.5)
    )
    assert_known(opened(one), frame[:8], ids=False)


REFUSED = {
    "empty": ("", "no table"),
    "header only": (HEADER, "no rows"),
    "binary": (bytes(range(256)) * 4, "not text"),
    "web page": ("<html><body>404</body></html>", "web page"),
    "old Excel": (b"\xd0\xcf\x11\xe0" + bytes(100), "xlsx"),
    "cut gzip": (gzip.compress(CSV.encode())[:-30], "damaged"),
    "rounded ids": (CSV.replace("300234065716420", "3.00234E+14"), "rounded"),
    "open quote": (with_line(3, '1,"2021-03-12 07:00:00,1.5,2.5'), "quotation"),
    "commas twice over": (CSV.replace(".", ","), "decimal"),
    "projected": (saved(KNOWN.assign(lon=KNOWN.lon * 1e4, lat=KNOWN.lat * 1e4)), "not degrees"),
    "swapped letters": (saved(KNOWN.assign(lon="45 N", lat="20 W")), "lon= and lat="),
    "no time": (saved(KNOWN.drop(columns="time")), "time="),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_refused_with_the_cause(opened, content, cause):
    with pytest.raises(DriftError, match=cause):
        opened(content)


@pytest.mark.parametrize(
    "option",
    [
        {"lon": 3},
        {"dayfirst": "yes"},
        {"year": 21},
        {"separator": ",,"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"position_units": "m"},
        {"chunks": 0},
        {"id": "absent"},
        {"timezone": "Mars/Olympus"},
        {"time_format": "%Q"},
    ],
)
def test_bad_arguments_are_named(opened, option):
    with pytest.raises(DriftError, match=f"{next(iter(option))}="):
        opened(CSV, **option)
