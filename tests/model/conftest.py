import pytest

import xdrift


@pytest.fixture(scope="session")
def model():
    return xdrift.tutorial.global_model()
