"""The examples in the docstrings run, and every method of a model and of the accessor has one."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xdrift
from tests.project.public_interface import public_names

# By the function beneath, which a model's method and the accessor's share.
WITH_EXAMPLES = {
    inspect.unwrap(value): name
    for name, value in public_names()
    if callable(value) and ">>>" in (value.__doc__ or "")
}


@pytest.mark.filterwarnings("ignore::xdrift.DriftWarning")
@pytest.mark.parametrize("function", WITH_EXAMPLES, ids=WITH_EXAMPLES.get)
def test_an_example_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"xdrift": xdrift, "np": np, "xr": xr}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(function), names, "", None, None)
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert not failed


@pytest.mark.parametrize("cls", [xdrift.TransitionModel, xdrift.DriftAccessor])
def test_every_method_has_an_example(cls):
    methods = inspect.getmembers(cls, inspect.isfunction)
    assert [n for n, each in methods if n[0] != "_" and ">>>" not in each.__doc__] == []
