"""JSON, GeoJSON, GPX and GeoDataFrames."""

import gzip
import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from tests.readers.known import assert_known, dropped, known_frame
from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
TEXT = KNOWN.assign(time=KNOWN.time.dt.strftime("%FT%TZ"))
RECORDS = TEXT.to_dict("records")
TRACKS = {str(key): rows.drop(columns="id") for key, rows in TEXT.groupby("id")}
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(features, **members):
    return {"type": "FeatureCollection", "name": "cruise", "features": features, **members}


def vertices(rows):
    return rows[["lon", "lat"]].to_numpy().tolist()


POINTS = [feature("Point", [r["lon"], r["lat"], 0], id=r["id"], time=r["time"]) for r in RECORDS]
DOCUMENTS = {
    "records": RECORDS,
    "records in an envelope": {"count": 16, "time": "2024-01-01T00:00", "data": {"rows": RECORDS}},
    "columns": TEXT.to_dict("list"),
    "rows under a header": [list(TEXT), *TEXT.to_numpy().tolist()],
    "records by drifter": {"name": "cruise"} | {k: v.to_dict("records") for k, v in TRACKS.items()},
    "columns by drifter": {key: rows.to_dict("list") for key, rows in TRACKS.items()},
    "records by day": {
        day: rows.to_dict("records") for day, rows in TEXT.groupby(TEXT.time.str[:10])
    },
    "drifters with their last position": [
        {
            "buoyId": key,
            "lat": 1.5,
            "lon": 2.5,
            "time": "2024-01-01T00:00",
            "track": rows.to_dict("records"),
        }
        for key, rows in TRACKS.items()
    ],
    "numbered fixes of drifters": [
        {"id": key, "fixes": rows.assign(id=rows.index).to_dict("records")}
        for key, rows in TRACKS.items()
    ],
    "snapshots": [
        {"time": time, "drifters": rows.drop(columns="time").to_dict("records")}
        for time, rows in TEXT.groupby("time")
    ],
    "shared times": {"time": TEXT.time[:8].tolist()}
    | {key: rows[["lon", "lat"]].to_dict("list") for key, rows in TRACKS.items()},
    "a list for each drifter": {"id": list(TRACKS)}
    | {name: [rows[name].tolist() for rows in TRACKS.values()] for name in ("time", "lon", "lat")},
    "position within a record": [
        {
            "device": {"id": r["id"]},
            "time": r["time"],
            "deployment": {"lat": 1.5, "lon": 2.5},
            "position": {"lat": r["lat"], "lon": r["lon"]},
            "spectrum": [1, 2],
        }
        for r in RECORDS
    ],
    "a point within a record": [
        {
            "platform": p["properties"]["id"],
            "timestamp": p["properties"]["time"],
            "geolocation": p["geometry"],
        }
        for p in POINTS
    ],
    "ERDDAP": {
        "table": {
            "columnNames": list(TEXT),
            "columnTypes": ["String", "String", "double", "double"],
            "columnUnits": [None, "UTC", "degrees_east", "degrees_north"],
            "rows": TEXT.to_numpy().tolist(),
        }
    },
    "points": collection(POINTS),
    "lines": collection(
        [
            feature("LineString", vertices(v), name=k, coordTimes=list(v.time))
            for k, v in TRACKS.items()
        ]
    ),
    "lines in parts": collection(
        [
            feature(
                "MultiLineString",
                [vertices(v[:3]), vertices(v[3:])],
                coordinateProperties={"times": [list(v.time[:3]), list(v.time[3:])]},
            )
            | {"id": k}
            for k, v in TRACKS.items()
        ]
    ),
    "time as a fourth coordinate": collection(
        [
            feature(
                "LineString", [[r.lon, r.lat, 0, r.time.timestamp()] for r in v.itertuples()], id=k
            )
            for k, v in KNOWN.groupby("id")
        ]
    ),
    "points with a line to draw": collection([feature("LineString", vertices(TEXT)), *POINTS]),
}
SAME = {
    **{name: json.dumps(document) for name, document in DOCUMENTS.items()},
    **{
        f"pandas {orient}": KNOWN.to_json(orient=orient, date_format="iso")
        for orient in ("split", "index", "columns", "table")
    },
    "JSON Lines": LINES,
    "lines of arrays": "\n".join(map(json.dumps, DOCUMENTS["rows under a header"])),
    "a sequence of features": "".join(f"\x1e{json.dumps(point)}\n" for point in POINTS),
    "comments": f"// Cruise 12\n{LINES}# The end\n",
    "UTF-16": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "gzip": gzip.compress(LINES.encode("utf-8-sig")),
    "a table below settings": '{"cruise": 12}\n' + KNOWN.to_csv(index=False),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_tracks(opened, content):
    ds = opened(content)
    assert_known(ds)
    assert not dropped(ds)


def test_bare_rows_need_names(opened):
    content = json.dumps({key: rows.to_numpy().tolist() for key, rows in TRACKS.items()})
    with pytest.raises(DriftError, match="columns="):
        opened(content)
    assert_known(opened(content, columns="time,lon,lat"))


def test_tables_of_different_kinds_are_asked_about(opened):
    ship = TEXT[:8].assign(id="ship", heading=90).to_dict("records")
    content = json.dumps({"drifters": RECORDS, "ship": ship})
    with pytest.raises(DriftError, match="group='drifters'"):
        opened(content)
    assert_known(opened(content, group="drifters"))
    assert opened(content, group="all").sizes["traj"] == 3


def test_tracks_that_coincide_stay_apart(opened):
    rows = TEXT[:8].drop(columns="id").to_dict("records")
    assert opened(json.dumps({"a": rows, "b": rows})).id.values.tolist() == ["a", "b"]


def test_records_without_a_position_are_counted(opened):
    unplaced = TEXT[8:].drop(columns=["lon", "lat"]).to_dict("records")
    with pytest.warns(DriftWarning, match="No fix is left|missing position: 8"):
        assert_known(opened(json.dumps(RECORDS[:8] + unplaced)), KNOWN[:8])


def test_pages_of_one_track_stay_one_track(opened):
    rows = TEXT[:8].drop(columns="id").to_dict("records")
    assert_known(opened(json.dumps([rows[:4], rows[4:]])), KNOWN[:8], ids=False)


def test_a_damaged_line_is_counted_and_a_cut_document_is_refused(opened):
    with pytest.warns(DriftWarning, match="malformed row: 1"):
        assert_known(opened(LINES[:-9]), KNOWN[:-1])
    with pytest.raises(DriftError, match="not valid JSON"):
        opened(json.dumps(RECORDS, indent=1)[:-9])


def test_settings_beside_the_data_are_passed_over(tmp_path):
    (tmp_path / "settings.json").write_text('{"interval": 6, "home": {"lat": 1.5, "lon": 2.5}}')
    for key, rows in TRACKS.items():
        rows.to_json(tmp_path / f"{key}.json", orient="records")
    assert_known(open_drifters(tmp_path))
    (tmp_path / "cut.json").write_text('[{"lon": 1')
    with pytest.warns(DriftWarning, match="cut.json"):
        assert_known(open_drifters(tmp_path))


@pytest.mark.parametrize("depth", [60, 100_000])
@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
def test_endless_nesting_is_refused(opened, depth, opening, closing):
    with pytest.raises(DriftError, match="past the limit"):
        opened(opening * depth + "[]" + closing * depth)


def test_projected_geojson(opened):
    x, y = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform(KNOWN.lon, KNOWN.lat)
    points = [feature("Point", xy, **p["properties"]) for *xy, p in zip(x, y, POINTS, strict=True)]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    assert_known(opened(json.dumps(collection(points, crs=crs))))
    with pytest.raises(DriftError, match="not degrees"):
        opened(json.dumps(collection(points)))


@pytest.mark.parametrize("crs", [4326, 3857, 3413, "+proj=laea +lat_0=20 +lon_0=-5 +units=km"])
def test_geodataframe_and_its_parquet_file(tmp_path, crs):
    points = geopandas.points_from_xy(KNOWN.lon, KNOWN.lat)
    frame = geopandas.GeoDataFrame(KNOWN[["id", "time"]], geometry=points, crs=4326).to_crs(crs)
    frame = frame.rename_geometry("place").set_index("time")
    assert_known(open_drifters(frame), atol=1e-7)
    frame.to_parquet(tmp_path / "tracks")
    assert_known(open_drifters(tmp_path / "tracks"), atol=1e-7)


def test_geodataframe_of_other_shapes():
    points = list(geopandas.points_from_xy(KNOWN.lon, KNOWN.lat))
    frame = geopandas.GeoDataFrame(
        KNOWN[["id", "time"]], geometry=[None, shapely.Point(), *points[2:]]
    )
    with pytest.warns(DriftWarning, match="missing position: 2"):
        assert_known(open_drifters(frame), KNOWN[2:])
    with pytest.raises(DriftError, match="Polygon"):
        open_drifters(frame.set_geometry(frame.buffer(1)))


def gpx(body, above='<?xml version="1.0" encoding="UTF-8"?>'):
    spaces = 'xmlns="http://www.topografix.com/GPX/1/1" xmlns:x="urn:x"'
    return f'{above}\n<gpx version="1.1" {spaces}>{body}</gpx>'


def gpx_points(rows, tag="trkpt"):
    more = "<extensions><x:a><x:wtemp>12.5</x:wtemp></x:a></extensions>"
    return "".join(
        f'<{tag} lat="{r.lat}" lon="{r.lon}"><time>{r.time}</time>{more}</{tag}>'
        for r in rows.itertuples()
    )


def test_gpx_tracks(opened):
    local = KNOWN.assign(time=(KNOWN.time + pd.Timedelta("2h")).dt.strftime("%FT%T+02:00"))
    local["id"] = np.repeat(["Bøye", "Elmo"], 8)
    tracks = "".join(
        f"<trk><name>{key}</name><trkseg>{gpx_points(rows[:3])}</trkseg>"
        f"<trkseg>{gpx_points(rows[3:])}</trkseg></trk>"
        for key, rows in local.groupby("id")
    )
    content = gpx('<wpt lat="1" lon="2"/>' + tracks, '<?xml version="1.0" encoding="ISO-8859-1"?>')
    ds = opened(content.encode("latin-1"))
    assert_known(ds, KNOWN.assign(id=local.id))
    assert (ds.wtemp == 12.5).all()


def test_gpx_without_names_or_tracks(opened):
    tracks = "".join(f"<trk><trkseg>{gpx_points(v)}</trkseg></trk>" for v in TRACKS.values())
    assert_known(opened(gpx(tracks)), ids=False)
    assert_known(opened(gpx(gpx_points(TEXT[:8], "wpt"), "")), KNOWN[:8], ids=False)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gpx('<wpt lat="1" lon="2"/>'), "time"),
        (gpx(gpx_points(TEXT, "wpt"))[:-20], "not valid GPX"),
        (gpx("&a;", '<!DOCTYPE gpx [<!ENTITY a "aaaa">]>'), "DOCTYPE"),
        (gpx("<a>" * 100 + "</a>" * 100), "past the limit"),
    ],
    ids=["no times", "cut", "entities", "nesting"],
)
def test_gpx_refused(opened, content, cause):
    with pytest.raises(DriftError, match=cause):
        opened(content)
