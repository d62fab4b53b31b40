"""Tables that were joined, cut, shortened, aligned, or headed in another language."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.known import assert_known, dropped, known_frame
from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters
from xdrift.readers.tables import delimited

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
FIRST, SECOND = KNOWN[:8], KNOWN[8:]


def saved(frame, *columns, **options):
    return frame.to_csv(index=False, columns=list(columns) or None, **options)


def titled(layout, **options):
    parts = (
        layout.format(id=r.id.iloc[0], table=saved(r.drop(columns="id"), **options))
        for r in (FIRST, SECOND)
    )
    return "".join(parts)


JOINED = {
    "other order": saved(FIRST) + saved(SECOND, "id", "time", "lat", "lon"),
    "a further column": saved(FIRST)
    + saved(SECOND.assign(sst=12.5), "id", "time", "sst", "lon", "lat"),
    "a short table first": saved(KNOWN[:1])
    + saved(KNOWN[1:].assign(sst=12.5), "id", "sst", "time", "lon", "lat"),
    "other names and separator": saved(FIRST)
    + saved(SECOND, sep=";").replace("lon;lat", "Longitude;Latitude"),
    "a remark on the way": saved(FIRST)
    + "# New lon and lat from here\n"
    + saved(SECOND, header=False),
    "no line end between": saved(FIRST).rstrip() + saved(SECOND),
    "remarks and units": "".join(
        "Latitude, longitude and time\n\n" + saved(rows).replace("\n", "\n,UTC,deg,deg\n", 1)
        for rows in (FIRST, SECOND)
    ),
    "an empty file first": saved(KNOWN[:0]) + saved(KNOWN, "id", "time", "lat", "lon"),
    "a zone of its own": saved(FIRST)
    + "Time zone: UTC+2\n"
    + saved(SECOND.assign(time=SECOND.time + pd.Timedelta("2h"))),
    "ids in titles": titled("Drifter: {id}\n{table}"),
    "ids in comments": titled("# Buoy ID = {id}\n# Deployed 2021-03-12\n{table}\n", sep="\t"),
    "ids in titles between spaces": titled("Drifter {id}\n{table}", sep=" "),
    "titles under one header": "time,lon,lat\n" + titled("Drifter {id}\n{table}", header=False),
}


@pytest.mark.parametrize("content", JOINED.values(), ids=JOINED)
def test_files_joined_end_to_end(opened, monkeypatch, content):
    monkeypatch.setattr(delimited, "_WORTH_TYPING", 0)  # The way for large files must notice too.
    ds = opened(content)
    assert_known(ds)
    assert not dropped(ds)


def test_a_cut_file_that_runs_into_the_next(opened):
    with pytest.warns(DriftWarning, match="malformed row: 1"):
        assert_known(opened(saved(FIRST)[:-8] + saved(SECOND)), KNOWN.drop(7))


def test_commas_in_the_headings_and_the_numbers(opened):
    body = saved(KNOWN, header=False, sep=";", decimal=",")
    assert_known(opened(f"Буй;Время;Долгота, град;Широта, град\n{body}".encode("cp1251")))


def test_joined_files_without_ids(opened):
    assert_known(opened(titled("{table}")), ids=False)
    rows = FIRST.drop(columns="id")
    assert_known(opened(saved(rows[:4]) + saved(rows[4:])), FIRST, ids=False)


def test_rows_above_the_only_header_are_not_lost_in_silence(opened):
    with pytest.warns(DriftWarning, match="above the header: 8"):
        assert_known(opened(saved(FIRST, header=False) + saved(SECOND)), SECOND)


def test_tables_pasted_in_a_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "cruise.xlsx") as book:
        FIRST.to_excel(book, index=False)
        SECOND[["id", "time", "lat", "lon"]].to_excel(book, index=False, startrow=11)
    assert_known(open_drifters(path))


@pytest.mark.parametrize("mark", [",", " "])
def test_a_drifter_with_fewer_sensors_is_kept(opened, mark):
    content = saved(FIRST.assign(age=5, volts=9.5)) + saved(SECOND.assign(age=6), header=False)
    ds = opened(content.replace(",", mark).rstrip())
    assert_known(ds)
    np.testing.assert_array_equal(ds.volts, [9.5] * 8 + [np.nan] * 8)


def test_a_short_row_whose_cells_have_moved_is_dropped(opened):
    columns = ("id", "time", "sst", "lon", "lat", "volts")
    full = KNOWN.assign(sst=12.5, volts=9.5)
    content = saved(full[:8], *columns) + saved(full[8:], *columns[:2], *columns[3:], header=False)
    with pytest.warns(DriftWarning, match="No fix is left|malformed row: 8"):
        assert_known(opened(content), FIRST)


def test_a_sensor_that_was_added_on_the_way(opened):
    assert_known(opened(saved(FIRST[:4]) + saved(FIRST[4:].assign(volts=9.5), header=False)), FIRST)


@pytest.mark.parametrize("empty", ["before", "after"])
def test_an_empty_aligned_column_shifts_nothing(opened, empty):
    table = KNOWN.assign(before=12, after=60)[["id", "time", "before", "lat", "lon", "after"]]
    table = table.assign(last=7.5, **{empty: ""})
    for content in (
        table.to_string(index=False),
        table.astype(str).to_string(index=False, justify="left"),
    ):
        assert_known(opened(content + "\n"))


def test_an_empty_column_between_single_spaces_is_asked_about(opened):
    content = "id time volts lat lon temp\n" + saved(
        KNOWN.assign(v=9), "id", "time", "v", "lat", "lon", header=False
    ).replace(",", " ")
    with pytest.raises(DriftError, match="columns="):
        opened(content)
    assert_known(opened(content, columns="id,date,time,volts,lat,lon"))


@pytest.mark.parametrize(
    ("last", "lost", "style"),
    [("lon", 7, None), ("lon", 2, "%.6f"), ("time", 4, None), ("id", 3, None)],
)
def test_a_last_line_cut_within_its_last_value(opened, last, lost, style):
    content = saved(KNOWN, *KNOWN.columns.drop(last), last, float_format=style).rstrip()
    assert_known(opened(content))
    with pytest.warns(DriftWarning, match="malformed row: 1"):
        assert_known(opened(content[:-lost]), KNOWN[:-1])


def test_a_last_value_that_may_have_been_cut_is_reported(opened):
    with pytest.warns(DriftWarning, match="fewer digits"):
        assert opened(saved(KNOWN)[:-5]).lat[-1] == -5.14


def test_nmea_near_zero(opened):
    near = FIRST.assign(lon=FIRST.lon + 20.5, lat=FIRST.lat - 45.25)
    rows = near.assign(
        lon=(near.lon * 60).map("{:010.4f}".format), lat=(near.lat * 60).map("{:09.4f}".format)
    )
    assert_known(opened(rows), near)


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Буй,Время,Долгота,Широта", "utf-8"),
        ("Номер буя,Дата и время,Долгота (в.д.),Широта (с.ш.)", "cp1251"),
        ("БУЙ,ВРЕМЯ,ДОЛГОТА,ШИРОТА", "koi8-r"),
        ("浮标编号,观测时间,经度（°）,纬度（°）", "gbk"),
        ("浮標編號,時間,經度,緯度", "big5"),
        ("ブイ番号,日時,経度,緯度", "cp932"),
        ("부이번호,일시,경도,위도", "cp949"),
        ("id,Ώρα,Γεωγραφικό μήκος,Γεωγραφικό πλάτος", "cp1253"),
        ("Boja,Czas,Długość,Szerokość", "cp1250"),
        ("Bøye,Tidspunkt,Lengdegrad,Breddegrad", "cp1252"),
        ("BojeID,ZeitUTC,GPSLänge,GPSBreite", "utf-8"),
        ("Numéro bouée,Date et heure,Longitude,Latitude", "cp1252"),
    ],
)
def test_headers_in_other_languages_and_code_pages(opened, header, encoding):
    assert_known(opened(f"{header}\n{saved(KNOWN, header=False)}".encode(encoding)))


@pytest.mark.parametrize("heading", ["西经", "Долгота (з.д.)", "Longitude (ouest)"])
def test_west_in_other_languages(opened, heading):
    assert_known(opened(FIRST.assign(lon=-FIRST.lon).rename(columns={"lon": heading})), FIRST)


def test_an_unknown_code_page_is_named_as_the_cause(opened):
    with pytest.raises(DriftError, match="encoding="):
        opened(f"ทุ่น,เวลา,ลองจิจูด,ละติจูด\n{saved(KNOWN, header=False)}".encode("cp874"))


@pytest.mark.parametrize("layout", ["   {n} {name:12} n/a", "# name {m} = {name}: {name}"])
def test_a_table_of_channels_names_the_columns(opened, layout):
    channels = ("Drifter", "Date", "Time", "Longitude", "Latitude")
    legend = [layout.format(n=m + 1, m=m, name=name) for m, name in enumerate(channels)]
    details = [f"   {n} 999 F" for n in range(1, 6)]
    rows = saved(KNOWN, header=False).replace(",", " ")
    assert_known(
        opened(
            "\n".join(["*FILE", *legend, "$END", *details, "Longitude and latitude by GPS", rows])
        )
    )
