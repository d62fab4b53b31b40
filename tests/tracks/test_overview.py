import json

import pytest
import xarray as xr

from tests.tracks.builders import build, eastward, lazy, per_fix
from xdrift.tracks import summary


@pytest.mark.parametrize("wrap", [lazy, xr.Dataset.copy])
def test_the_facts(small_blocks, wrap):
    gappy = eastward([*range(0, 600, 6), *range(834, 1434, 6)], lon=170)
    ds = build(
        gappy,
        eastward([0, 1, 1, 2, 3, 4], lon=-160, lat=7),
        per_fix={"drogue_status": per_fix([True] * 41 + [False] * 165)},
    )
    facts = summary(wrap(ds))
    assert (facts.tracks, facts.fixes, facts.step_days) == (2, 205, 0.25)
    assert (facts.gaps, facts.longest_gap_days, facts.drogued) == (1, 10, 0.2)
    assert facts.drifter_days == pytest.approx((2 * 594 + 4) / 24)
    assert (*facts.lon, *facts.lat) == pytest.approx((170, -159.96, 0, 7))
    assert json.loads(json.dumps(facts.to_dict()))["dropped"] == {"duplicate": 1}
    for words in ("2020-01-01 00:00 to 2020-02-29 12:00", "6 hours", "duplicate: 1"):
        assert words in str(facts)


def test_text_from_a_file_stays_text():
    facts = summary(build(eastward([0]), attrs={"source_lon": "<script>\x1b[2J"}))
    assert "lon=&lt;script&gt;" in facts._repr_html_()
    assert "\x1b" not in str(facts)
