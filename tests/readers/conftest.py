import warnings

import pytest

from tests.readers.known import known_frame
from xdrift import DriftWarning
from xdrift.readers import open_drifters


@pytest.fixture
def frame():
    return known_frame()


@pytest.fixture
def opened(tmp_path):
    """Save text, bytes, a DataFrame or a Dataset as a file, and open that."""

    def save_and_open(content, name="drifters", **options):
        path = tmp_path / name
        if hasattr(content, "to_netcdf"):
            content.to_netcdf(path)
        else:
            content = content.to_csv(index=False) if hasattr(content, "to_csv") else content
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_drifters(path, **options)

    return save_and_open


@pytest.fixture
def quiet():
    """Fail on any warning that the test does not expect."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", DriftWarning)
        yield
