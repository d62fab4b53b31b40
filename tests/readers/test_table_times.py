import numpy as np
import pandas as pd
import pytest

from tests.readers.known import assert_known, dropped, known_frame
from tests.readers.layouts import flat
from xdrift import DriftError, DriftWarning

pytestmark = pytest.mark.usefixtures("quiet")

KNOWN = known_frame()
T = KNOWN.time.dt
UNIX = (KNOWN.time - pd.Timestamp(0)) // pd.Timedelta("1s")
YEARDAY = T.day_of_year + (T.hour + T.minute / 60) / 24


def timed(columns, frame=KNOWN):
    return frame.drop(columns="time").assign(**columns)


def shifted(hours, layout="%Y-%m-%d %H:%M"):
    return (KNOWN.time + pd.Timedelta(hours=hours)).dt.strftime(layout)


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f UTC", "%Y/%m/%d %H:%M", "%Y.%m.%d %H:%M"),
        *("%Y%m%dT%H%M%SZ", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d %H%M", "%Y-%m-%d_%H-%M-%S"),
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S,%f", "%d-%m-%Y %H.%M.%S"),
        *("%m/%d/%y %H:%M", "%d/%m/%y %H:%M", "%d.%m.%y %H:%M", "%m/%d/%Y, %I:%M:%S%p"),
        *("%d-%b-%Y %H:%M:%S", "%d %B %Y %H:%M", "%b %d, %Y at %I:%M %p", "%d-%b-%y %Hh%M"),
        *("%a %b %d %H:%M:%S %Y", "%a, %d %b %Y %H:%M:%S GMT", "%H:%M:%S %d-%b-%Y", "%d%b%Y:%H:%M"),
        *("%Y-%jT%H:%M", "%Y年%m月%d日 %H:%M", "%Y-%b-%d %H:%M", "%d. März %Y %H:%M"),
    ],
)
def test_dates_in_one_column(opened, layout):
    assert_known(opened(timed({"time": T.strftime(layout)})))


@pytest.mark.parametrize(
    ("name", "month"),
    [("février", 2), ("Ma\u0308rz", 3), ("août", 8), ("marraskuu", 11), ("déc.", 12)],
)
@pytest.mark.parametrize("in_parts", [False, True])
def test_names_of_months(opened, name, month, in_parts):
    if in_parts:
        columns = {"year": 2021, "month": name, "day": T.day, "hour": T.hour, "minute": T.minute}
    else:
        columns = {"time": T.strftime("%d ") + name + T.strftime(" %Y %H:%M")}
    assert set(opened(timed(columns)).time.dt.month.values) == {month}


SAME = {
    "offset": {"time": shifted(2) + "+02:00"},
    "half-hour offset": {"time": shifted(-3.5, "%d/%m/%Y %H:%M") + " -0330"},
    "mixed zones": {"time": np.where(T.hour < 12, shifted(1) + " CET", shifted(0) + "Z")},
    "zone in the heading": {"Time (UTC+2)": shifted(2)},
    "abbreviation in the heading": {"time_EST": shifted(-5)},
    "zone in a column": {"time": shifted(-8), "Time zone": "PST"},
    "local beside UTC": {"local_time": shifted(2), "time_utc": shifted(0)},
    "reception beside fix": {"received_time": shifted(2), "time": shifted(0)},
    "unknown name": {"when": shifted(0)},
    "zones in a column": {
        "time": np.where(T.hour < 12, shifted(1), shifted(2)),
        "tz": np.where(T.hour < 12, "CET", "CEST"),
    },
    "AM and PM in a column": {"time": T.strftime("%F %I:%M"), "half": T.strftime("%p")},
    "AM and PM beside parts": {
        "date": T.strftime("%F"),
        "hour": T.strftime("%I"),
        "min": 30,
        "am/pm": T.strftime("%p"),
    },
    "AM and PM beside 24 hours": {"time": shifted(0), "half": T.strftime("%p")},
    "Spanish a. m.": {"time": T.strftime("%F %I:%M ") + np.where(T.hour < 12, "a. m.", "p. m.")},
    "Korean AM": {
        "time": T.strftime("%F ") + np.where(T.hour < 12, "오전", "오후") + T.strftime(" %I:%M")
    },
    "no zone, though it looks like one": {"time_recorded_AT": shifted(0)},
    "Beijing time": {"北京时间": shifted(8)},
    "date and clock": {"Date": T.strftime("%d/%m/%Y"), "Time": T.strftime("%I:%M %p")},
    "midnight and clock": {"Date": T.strftime("%F 00:00:00"), "Time": T.strftime("%H:%M")},
    "date and zoned clock": {"date": shifted(9, "%F"), "time": shifted(9, "%H:%M+09:00")},
    "date and clock of any name": {"date": T.strftime("%F"), "clock": T.strftime("%T")},
    "date and hhmm": {"date": T.strftime("%Y%m%d"), "time": T.hour * 100 + T.minute},
    "date and hhmmss": {"date": T.strftime("%F"), "time": T.strftime("%H%M%S")},
    "date and hours": {"date": T.strftime("%F"), "hour": T.hour + 0.5},
    "date and text hour": {"date": T.strftime("%F"), "hour": T.strftime("%H:%M")},
    "day and clock": {"day": T.strftime("%F"), "hour": T.strftime("%H:%M")},
    "date and seconds": {"date": T.strftime("%F"), "time (s)": UNIX % 86400},
    "fix before message": {"Msg Date": shifted(1), "Loc. date": shifted(0)},
    "date beside stamp": {"date": T.strftime("%F"), "timestamp": shifted(0)},
    "date beside epoch": {"date": T.strftime("%F"), "epoch": UNIX},
    "parts": {"Year": T.year, "Month": T.month, "Day": T.day, "Hour": T.hour, "Min": T.minute},
    "short parts": {"YY": T.year % 100, "MM": T.month, "DD": T.day, "hh": T.hour, "mm": T.minute},
    "month names": {"yr": T.year, "mon": T.strftime("%b"), "day": T.day, "time": T.strftime("%R")},
    "day of year": {"year": T.year, "doy": YEARDAY.round(4)},
    "day of year and hour": {"Year": T.year, "Hour": T.hour, "Min": 30, "DOY": T.day_of_year},
    "day of the position": {"Year": T.year, "Hour": 23, "DOY": YEARDAY + 0.1, "POS_DOY": YEARDAY},
    "epoch seconds": {"time": UNIX},
    "epoch with units": {"Epoch Time (s)": UNIX + 0.0},
    "epoch milliseconds": {"timestamp": UNIX * 1000},
    "epoch nanoseconds": {"t": UNIX * 10**9},
    "units in the heading": {"time (days since 1950-01-01)": UNIX / 86400 + 7305},
    "MATLAB": {"datenum": UNIX / 86400 + 719529},
    "modified Julian": {"MJD": (UNIX / 86400 + 40587).round(5)},
}


@pytest.mark.parametrize("columns", SAME.values(), ids=SAME)
def test_same_times(opened, columns):
    assert_known(opened(timed(columns)))


ASKED = {
    "no year": ({"month": T.month, "day": T.day, "hr": T.hour, "min": T.minute}, {"year": 2021}),
    "no year in text": ({"time": T.strftime("%d %b %H:%M")}, {"year": 2021}),
    "day of year alone": ({"yearday": YEARDAY}, {"year": 2021}),
    "serial numbers": ({"time": UNIX / 86400 + 25569}, {"time_units": "excel"}),
    "Julian days": ({"Julian day": UNIX / 86400 + 2440587.5}, {"time_units": "jd"}),
    "local time": ({"Local time": shifted(1)}, {"timezone": "Europe/Oslo"}),
    "a zone of two meanings": ({"time": shifted(8) + " CST"}, {"timezone": "+08:00"}),
    "a zone or a country": ({"hora_PT": shifted(0)}, {"timezone": "Europe/Lisbon"}),
    "an unknown zone": ({"Time (NPT)": shifted(5.75)}, {"timezone": "Asia/Kathmandu"}),
    "a zone in words": ({"Date (Central European Time)": shifted(1)}, {"timezone": "CET"}),
    "serial date and fraction": (
        {"time": UNIX % 86400 / 86400, "date": UNIX // 86400 + 25569},
        {"time_units": "excel"},
    ),
    "own format": ({"time": T.strftime("%H|%M|%Y|%j")}, {"time_format": "%H|%M|%Y|%j"}),
    "digits": ({"time": T.strftime("%y%m%d%H%M")}, {"time_format": "%y%m%d%H%M"}),
    "year first": ({"time": T.strftime("%y/%m/%d %R")}, {"time_format": "%y/%m/%d %H:%M"}),
    "hour of no known name": (
        {"date": T.strftime("%F"), "klokke": T.hour + 0.5},
        {"time": "date,klokke"},
    ),
}


@pytest.mark.parametrize(("columns", "settled"), ASKED.values(), ids=ASKED)
def test_the_message_names_the_argument_that_settles_it(opened, columns, settled):
    with pytest.raises(DriftError, match=f"{next(iter(settled))}="):
        opened(timed(columns))
    assert_known(opened(timed(columns), **settled))


@pytest.mark.parametrize(("layout", "dayfirst"), [("%d/%m/%Y %R", True), ("%m/%d/%Y %R", False)])
def test_day_or_month_first(opened, frame, layout, dayfirst):
    frame["time"] -= pd.Timedelta("8D")
    written = frame.assign(time=frame.time.dt.strftime(layout))
    with pytest.raises(DriftError, match="dayfirst="):
        opened(written)
    assert_known(opened(written, dayfirst=dayfirst), frame)
    heading = "Date (dd/mm/yyyy)" if dayfirst else "Date (MM/DD/YYYY)"
    assert_known(opened(written.rename(columns={"time": heading})), frame)


def test_contradictory_orders_are_refused(opened):
    mixed = np.where(KNOWN.index < 8, T.strftime("%d/%m/%Y %R"), T.strftime("%m/%d/%Y %R"))
    with pytest.raises(DriftError, match="one way"):
        opened(timed({"time": mixed}))
    with pytest.raises(DriftError, match="dayfirst=False"):
        opened(timed({"time": T.strftime("%m/%d/%Y %R")}), dayfirst=True)


@pytest.mark.parametrize("step", [1, -1])
def test_tracks_without_a_year_pass_new_year(opened, frame, step):
    frame["time"] -= pd.Timestamp("2021-03-12") - pd.Timestamp("2020-12-31")
    time = frame.time.dt
    parts = {"month": time.month, "day": time.day, "hour": time.hour, "minute": time.minute}
    assert_known(opened(timed(parts, frame)[::step], year=2020), frame)


def autumn(step, zone="Europe/Oslo", start="2021-10-30 21:10"):
    """Two tracks through the night in which the clocks go back, and their local times."""
    time = pd.date_range(start, periods=max(8, pd.Timedelta("8h") // pd.Timedelta(step)), freq=step)
    way = np.arange(time.size) / 500
    tracks = (
        pd.DataFrame({"id": n, "time": time, "lon": n + way, "lat": 60 + way**2}) for n in (1, 2)
    )
    frame = pd.concat(tracks, ignore_index=True)
    local = frame.time.dt.tz_localize("UTC").dt.tz_convert(zone).dt.strftime("%F %R")
    return frame, frame.assign(time=local)


ORDERS = {
    "oldest first": lambda rows: rows,
    "newest first": lambda rows: rows[::-1],
    "by local time": lambda rows: rows[::-1].sort_values("time", kind="stable"),
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("step", ["20min", "1h", "47min", "3h", "4h"])
@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
def test_the_repeated_hour_of_autumn_in_any_order(opened, step, order):
    frame, local = autumn(step)
    assert_known(opened(order(local), timezone="Europe/Oslo"), frame)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_in_a_dataset(opened, direction):
    frame, local = autumn("30min")
    source = flat(local.assign(time=pd.to_datetime(local.time))[::direction])
    assert_known(
        opened(source, timezone="Europe/Oslo"),
        frame.sort_values("id", kind="stable", ascending=direction > 0),
    )


@pytest.mark.parametrize(
    ("heading", "zone", "start"),
    [
        ("Time (CET/CEST)", "Europe/Paris", "2021-10-30 21:10"),
        ("time_GMT_BST", "Europe/London", "2021-10-30 21:10"),
        ("Time (ET)", "America/New_York", "2021-11-07 02:10"),
        ("Date (Pacific Time)", "America/Los_Angeles", "2021-11-07 05:10"),
        ("Time [EDT/EST]", "America/New_York", "2021-11-07 02:10"),
    ],
)
def test_a_heading_that_names_a_zone_with_summer_time(opened, heading, zone, start):
    frame, local = autumn("1h", zone, start)
    assert_known(opened(local.rename(columns={"time": heading})), frame)


@pytest.mark.parametrize(
    "remark", ["Time zone: UTC-3", "timezone = -03:00", "All times are America/Sao_Paulo"]
)
def test_zone_in_the_preamble(opened, remark):
    rows = timed({"time": shifted(-3)}).to_csv(index=False)
    assert_known(opened(f"{remark}\n{rows}"))
    with pytest.raises(DriftError, match="timezone="):
        opened(f"Time zone: ship\n{rows}")


@pytest.mark.parametrize(
    ("heading", "per_hour"), [("time (seconds)", 3600), ("time_h", 1), ("days", 1 / 24)]
)
def test_elapsed_time(opened, frame, heading, per_hour):
    frame["time"] -= frame.time[0]
    hours = frame.time / pd.Timedelta("1h")
    assert_known(opened(timed({heading: hours * per_hour})), frame)
    assert_known(opened(frame), frame)


@pytest.mark.parametrize("fill", [0, -999999, 9.97e36])
def test_fill_values_among_epoch_seconds(opened, frame, fill):
    with pytest.warns(DriftWarning, match="1 of 16 rows"):
        ds = opened(timed({"time": UNIX.astype(float).mask(KNOWN.index == 3, fill)}))
    assert_known(ds, frame.drop(3))
    assert sum(dropped(ds).values()) == 1


def test_times_of_day_need_a_date(opened):
    with pytest.raises(DriftError, match="no column holds the date"):
        opened(timed({"time": T.strftime("%T")}))
