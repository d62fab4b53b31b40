import numpy as np

import xdrift
from scripts import build_benchmark


def test_the_benchmark_files_are_cut_from_the_whole_record(tmp_path):
    ds = xdrift.tutorial.random_walks(200, 8, lon=(-50, -40), lat=(40, 60))
    years = np.resize([2003, 2010, 2015, 2021], 200)
    shift = np.repeat((years - 2020) * 365 + 30, ds.rowsize).astype("m8[D]")
    ds.assign(time=ds.time + shift).drift.to_netcdf(tmp_path / "gdp6h.nc")
    build_benchmark.main([str(tmp_path), "--source", str(tmp_path / "gdp6h.nc")])
    main, later, north = (
        xdrift.open_drifters(tmp_path / f"gdp_{name}.nc")
        for name in ("2002_2018", "global", "drogues")
    )
    assert set(main.time.dt.year.values) == {2003, 2015}
    assert (main.sizes["traj"], later.sizes["traj"]) == (100, 50)
    assert 0.15 < main.validation.mean() < 0.35
    assert set(north.id.values) == set(main.drift.subset(lat=(50, 70)).id.values)
