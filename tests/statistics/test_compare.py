import numpy as np
import pytest
import regionmask
import shapely
import xarray as xr

from tests.statistics.known import (
    Persistent,
    as_model,
    daily_tracks,
    mixture_model,
    model_of,
    persistent_tracks,
)
from xdrift import DriftError, DriftWarning, tutorial
from xdrift.analysis.baselines import fit_transition_matrix
from xdrift.analysis.compare import compare
from xdrift.tracks import blocks, displacements, split


@pytest.fixture(scope="module")
def case():
    training, validation = split(tutorial.random_walks(400, 30, lon=(-50, -47), lat=(29, 32)))
    matrix = as_model(fit_transition_matrix(training, 1, 0.2))
    return validation, {"truth": tutorial.random_walks_truth(), "matrix": matrix}


def test_the_table_agrees_with_pandas_over_the_pairs_that_both_cover(case, tmp_path):
    ds, models = case
    table = compare(ds, models)
    assert list(table.region) == ["global", "A"]
    pairs = displacements(ds, 1).to_dataframe()
    for name, model in models.items():
        pairs[name] = model.log_prob(pairs.lon, pairs.lat, pairs.dlon, pairs.dlat)
    pairs = pairs.replace(-np.inf, np.nan)
    for region, part in (("global", pairs), ("A", pairs.query("lat >= 30 and lon >= -50"))):
        row = table.sel(region=region)
        assert row.score.values == pytest.approx(part[list(models)].mean().to_numpy())
        assert row.left_out.values == pytest.approx([0, part.matrix.isna().mean()])
        assert (row.pairs, row.drifters) == (len(part), part.id.nunique())
        gain = row.sel(model="truth", reference="matrix")
        assert float(gain.difference) == pytest.approx((part.truth - part.matrix).mean())
        assert gain.difference_low < gain.difference < gain.difference_high
    table.to_netcdf(tmp_path / "table.nc")
    table.to_zarr(tmp_path / "table.zarr", zarr_format=2)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "table.nc"), table)


@pytest.mark.parametrize("drifters", [200, 6000])
def test_the_interval_counts_drifters_not_pairs(drifters):
    """Each drifter repeats one step, so its twenty pairs are worth one."""
    step = np.random.default_rng(0).normal(size=(drifters, 1))
    ds = daily_tracks(step * np.arange(21), np.zeros((drifters, 21)))
    models = [mixture_model((1, x, 0, 1, 0, 1)) for x in (0, 1)]
    gain = compare(ds, models).sel(region="global", model="model", reference="model 2")
    width = float(gain.difference_high - gain.difference_low)
    assert width == pytest.approx(2 * 1.96 * step.std() / np.sqrt(drifters), rel=0.1)


def test_memory_gains_its_known_information_on_the_same_pairs():
    models = {"markov": model_of(Persistent(0, 0.1)), "memory": model_of(Persistent(0.6, 0.1))}
    table = compare(persistent_tracks(0.6, 0.1, 500, 41), models).sel(region="global")
    gain = float(table.difference.sel(model="memory", reference="markov"))
    assert gain == pytest.approx(-np.log(1 - 0.36) * 39 / 40, abs=0.02)
    assert table.pairs == 500 * 40


def test_every_form_of_a_region_and_any_blocks_give_the_same(case, monkeypatch):
    ds, models = case
    polygon = shapely.box(-49, 30, -40, 31)
    expected = compare(ds, models, {"here": (-49, -40, 30, 31)})
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 1000)
    for regions in ({"here": polygon}, regionmask.Regions([polygon], names=["here"])):
        xr.testing.assert_allclose(compare(ds, models, regions), expected)


def test_an_empty_region_and_a_lone_drifter_give_nan(case):
    ds, models = tutorial.random_walks(1), case[1]
    with pytest.warns(DriftWarning, match="No pair starts in 'B'"):
        table = compare(ds, models, "B")
    assert table.score.sel(region="B").isnull().all()
    assert table.difference_low.isnull().all()
    assert table.score.sel(region="global", model="truth").notnull()


def test_bad_input_is_refused(case):
    ds, models = case
    for arguments, message in [
        ({"models": models | {"slow": tutorial.synthetic_truth()}}, "4 days for slow"),
        ({"models": {}}, "no models"),
        ({"models": {"path": "model.zarr"}}, "load_model"),
        ({"models": models, "confidence": 95}, "probability"),
    ]:
        with pytest.raises(DriftError, match=message):
            compare(ds, **arguments)
