"""The IOOS compliance checker passes on what xdrift writes."""

import pandas as pd
import pytest
import xarray as xr
from cf_units import Unit
from compliance_checker.cf.cf_base import CFBaseCheck
from compliance_checker.suite import CheckSuite

from xdrift import TransferOperator, open_drifters, save_result
from xdrift.tutorial import random_walks, random_walks_truth

MODEL = random_walks_truth(4)
START = {"lon": -40, "lat": 30, "duration": 8}
DATED = START | {"start": "2020-01-01"}
CHECK = "cf:1.10"


@pytest.fixture
def complaints(monkeypatch):
    """All that the checker objects to, at any priority. It uses the table that it comes with."""
    monkeypatch.setattr(CFBaseCheck, "_find_cf_standard_name_table", lambda *_: False)
    CheckSuite.load_all_available_checkers()

    def of(path):
        suite = CheckSuite()
        with suite.load_dataset(str(path)) as file:
            results, crashes = suite.run_all(file, [CHECK])[CHECK]
        # On a valid ragged array, the checker unpacks one of its own strings as a pair.
        assert set(crashes) <= {"check_domain_variables"}
        return [text for each in results if each.value[0] < each.value[1] for text in each.msgs]

    return of


def operator():
    return TransferOperator.from_matrix([[0, 1], [1, 0]], [-40, -39], [30, 30], step=4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MODEL.diffusivity_tensor(resolution=30),
        lambda: MODEL.simulate(**START, n=3),
        lambda: MODEL.simulate(**DATED, n=3),
        lambda: MODEL.forecast(**DATED, n=50),
        lambda: random_walks(3, 9).drift.coverage(),
    ],
)
def test_a_dataset_passes_as_xarray_writes_it(tmp_path, complaints, make):
    make().to_netcdf(tmp_path / "a.nc")
    assert complaints(tmp_path / "a.nc") == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: MODEL.diffusivity(resolution=30),
        lambda: MODEL.non_gaussianity(resolution=30, samples=10),
        lambda: MODEL.simulate(**DATED, n=3).drift.concentration(30),
        lambda: operator().push_forward(**DATED),
    ],
)
def test_a_saved_map_passes(tmp_path, complaints, make):
    field = make()
    assert complaints(save_result(field, tmp_path / "a.nc")) == []
    xr.testing.assert_equal(xr.load_dataarray(tmp_path / "a.nc"), field)


def test_elapsed_time_does_not_claim_to_be_a_date(tmp_path, complaints):
    MODEL.forecast(**START, n=50).to_netcdf(tmp_path / "a.nc")
    by_its_name = "Coordinate variable 'time' should have standard_name='time', found: 'None'"
    assert set(complaints(tmp_path / "a.nc")) <= {by_its_name}
    assert "standard_name" not in xr.load_dataset(tmp_path / "a.nc").time.attrs


def test_information_has_no_dimension():
    table = random_walks(3, 9).drift.compare([MODEL], resamples=10)
    for each in (table.difference, table.difference_low, MODEL.non_gaussianity(resolution=30)):
        assert Unit(each.units).is_dimensionless()


def test_an_export_passes_and_reads_back(tmp_path, complaints):
    table = random_walks(3, 9).drift.to_dataframe()
    table["Battery_Voltage"] = 2.5
    for number, source in enumerate((table, MODEL.simulate(**START, n=3))):
        ds = open_drifters(source)
        path = ds.drift.export(tmp_path / f"{number}.nc")
        assert complaints(path) == []
        pd.testing.assert_frame_equal(
            open_drifters(path).drift.to_dataframe(), ds.drift.to_dataframe(), check_like=True
        )


def test_an_export_keeps_names_that_cf_advises_against(tmp_path, complaints):
    table = random_walks(3, 9).drift.to_dataframe()
    table[["Battery Voltage", "Battery_Voltage", "2m température"]] = 1.5, 2.5, 3.5
    path = open_drifters(table).assign_attrs({"Cruise leg": 2}).drift.export(tmp_path / "a.nc")
    stored = xr.load_dataset(path)
    assert [stored[name][0] for name in table.columns[-3:]] == [1.5, 2.5, 3.5]
    assert stored.attrs["Cruise leg"] == 2
    assert all("should begin with a letter" in text for text in complaints(path))
