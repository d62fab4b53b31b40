import pytest

from xdrift.tutorial import random_walks


@pytest.fixture(scope="session")
def walks():
    return random_walks(40, 40)
