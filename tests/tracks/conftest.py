import dask
import pytest

from xdrift.tracks import blocks


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a few hundred fixes span several blocks."""
    monkeypatch.setattr(blocks, "FIXES_PER_BLOCK", 150)


@pytest.fixture
def computations():
    """A list that grows by one each time Dask computes something."""
    calls = []

    def scheduler(graph, keys, **options):
        calls.append(keys)
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        yield calls
