"""Damage ordinary tables at random: each is read right, warned about, or refused."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import event, given, settings
from hypothesis import strategies as st

from xdrift import DriftError, DriftWarning
from xdrift.readers import open_drifters

STARTS = ("2021-03-11 00:30", "2021-07-11 05:00", "2021-10-30 18:30", "2021-11-06 23:30")
# The damages of a group are alternatives. They are applied in the order of the groups.
GROUPS = {"time": [], "position": [], "id": [], "rows": [], "names": [], "text": []}


def damage(group):
    return lambda function: GROUPS[group].append(function) or function


def tracks(rng, count):
    start, hours = pd.Timestamp(str(rng.choice(STARTS))), rng.choice([1, 3, 6])
    parts = []
    for number in range(count):
        size = rng.integers(12, 25)
        velocity = rng.normal(0, 0.006, 2) + rng.normal(0, 0.002, (size, 2))
        place = rng.uniform(-60, 60, 2) + (hours * velocity).cumsum(axis=0)
        time = start + pd.to_timedelta(hours * np.arange(size), "h")
        parts.append(
            pd.DataFrame({"id": f"K{number}", "time": time, "lat": place[:, 0], "lon": place[:, 1]})
        )
    return pd.concat(parts, ignore_index=True).round({"lat": 4, "lon": 4})


@damage("time")
def am_pm_column(table, rng):
    return table.assign(time=table.time.dt.strftime("%F %I:%M"), half=table.time.dt.strftime("%p"))


@damage("time")
def zone_in_the_heading(table, rng):
    zones = {"ET": "America/New_York", "CET/CEST": "Europe/Oslo", "BRT": "America/Sao_Paulo"}
    name = rng.choice(list(zones))
    local = table.time.dt.tz_localize("UTC").dt.tz_convert(zones[name]).dt.strftime("%F %R")
    return table.assign(time=local).rename(columns={"time": f"time ({name})"})


@damage("position")
def minutes_under_a_merged_heading(table, rng):
    for name, blank in (("lat", ""), ("lon", "  ")):
        whole, minutes = np.divmod(table[name].abs() * 60, 60)
        table[name] = np.copysign(whole, table[name]).map("{:.0f}".format)
        table.insert(table.columns.get_loc(name) + 1, blank, minutes.round(4))
    return table


@damage("position")
def nmea(table, rng):
    for name, sides, width in (("lat", "NS", 9), ("lon", "EW", 10)):
        whole, minutes = np.divmod(table[name].abs() * 60, 60)
        side = np.where(table[name] < 0, sides[1], sides[0])
        table[name] = [f"{value:0{width}.4f}" for value in 100 * whole + minutes]
        table.insert(table.columns.get_loc(name) + 1, sides, side)
    return table


@damage("id")
def status_for_an_id(table, rng):
    name = rng.choice(["BeaconAlarmState", "Model Name", "unit_mode", "Sensor name"])
    return table.drop(columns="id").assign(**{name: table.index // rng.integers(5, 90)})


@damage("id")
def model_beside_the_id(table, rng):
    name = rng.choice(["Asset Name", "serial", "D_number"])
    return table.rename(columns={"id": name}).assign(
        **{rng.choice(["Model Name", "platform"]): "Mk2"}
    )


@damage("rows")
def newest_first(table, rng):
    return table[::-1]


@damage("rows")
def shuffled(table, rng):
    return table.sample(frac=1, random_state=rng)


@damage("names")
def another_language(table, rng):
    words = [("Буй", "Время", "Широта", "Долгота"), ("浮标编号", "时间", "纬度", "经度")][
        rng.integers(2)
    ]
    return table.rename(columns=dict(zip(("id", "time", "lat", "lon"), words, strict=True)))


def plain(table, rng=None, **options):
    return table.to_csv(index=False, **options)


@damage("text")
def aligned_with_an_empty_column(table, rng):
    table = table.assign(volts=12, temp=7.5)
    table.insert(rng.integers(table.shape[1] + 1), "spare", "")
    return table.to_string(index=False) + "\n"


@damage("text")
def short_rows(table, rng):
    table = table.assign(age=5.5, volts=9.5)
    header, *lines = plain(table).splitlines()
    short = (
        rng.random(len(lines)) < 0.3
        if rng.random() < 0.5
        else table.index >= table.index.max() - 11
    )
    lines = [
        line.rsplit(",", rng.integers(1, 3))[0] if cut else line
        for line, cut in zip(lines, short, strict=True)
    ]
    return "\n".join([header, *lines, ""])


@damage("text")
def joined_end_to_end(table, rng):
    cut = rng.integers(1, len(table))
    second = table[cut:].copy()
    second.insert(rng.choice([0, 1, table.shape[1]]), "sst", 12.5)
    return plain(table[:cut]) + plain(second)


@damage("text")
def ids_in_titles(table, rng):
    if "id" not in table:
        return plain(table)
    return "".join(
        f"Drifter: {key}\n{plain(rows.drop(columns='id'))}" for key, rows in table.groupby("id")
    )


@damage("text")
def cut_last_line(table, rng):
    return plain(table)[: -rng.integers(2, 30)]


def outcome(seed, count, damages):
    """Return "right", "warned" or "refused", and fail if the reading is silently wrong."""
    rng = np.random.default_rng(seed)
    truth = tracks(rng, count)
    table = truth.copy()
    for apply in filter(None, damages):
        table = apply(table, rng)
    text = table if isinstance(table, str) else plain(table)
    encoding = rng.choice(["utf-8", "cp1251" if "Широта" in text else "gbk"])
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (path := Path(folder, "tracks.txt")).write_bytes(text.encode(encoding))
        try:
            ds = open_drifters(path)
        except DriftError:
            return "refused"
    if any(warning.category is DriftWarning for warning in caught):
        return "warned"
    found = (
        ds[["lon", "lat"]]
        .to_dataframe()
        .assign(track=np.repeat(np.arange(ds.sizes["traj"]), ds.rowsize))
    )
    pairs = found.merge(truth, on="time", suffixes=("", "_true"))
    pairs = pairs[np.hypot(pairs.lon - pairs.lon_true, pairs.lat - pairs.lat_true) < 1e-5]
    assert len(pairs) == len(found), text
    assert len(truth) - len(found) <= (cut_last_line in damages), text
    assert pairs.groupby(["id", "track"]).ngroups == ds.sizes["traj"] == count, text
    return "right"


@settings(max_examples=120)
@given(
    st.integers(0, 2**32),
    st.integers(1, 3),
    st.tuples(*(st.none() | st.sampled_from(group) for group in GROUPS.values())),
)
def test_a_damaged_table_is_never_silently_wrong(seed, count, damages):
    event(outcome(seed, count, damages))


def test_one_damage_alone_is_read_right():
    for apply in (apply for group in GROUPS.values() for apply in group):
        count = 1 if apply is status_for_an_id else 3
        outcomes = (outcome(seed, count, [apply]) == "right" for seed in range(5))
        may_be_in_doubt = apply in (zone_in_the_heading, cut_last_line)
        assert (any if may_be_in_doubt else all)(outcomes), apply.__name__
