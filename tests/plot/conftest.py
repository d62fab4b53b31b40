import matplotlib.pyplot as plt
import numpy as np
import pytest
from cartopy import crs, io

from xdrift import tutorial


@pytest.fixture(autouse=True)
def offline_and_tidy(monkeypatch):
    def refuse(*_, **__):
        pytest.fail("cartopy was asked for a Natural Earth file")

    monkeypatch.setattr(io.Downloader, "path", refuse)
    with plt.rc_context({"figure.dpi": 60}):
        yield
    plt.close("all")


@pytest.fixture(scope="session")
def truth():
    return tutorial.synthetic_truth()


@pytest.fixture(scope="session")
def kappa(truth):
    return truth.diffusivity(resolution=4).compute()


@pytest.fixture
def seen():
    """A function from axes to the colour that is drawn at a longitude and latitude."""

    def look(ax):
        ax.figure.canvas.draw()
        image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255

        def colour(lon, lat):
            if hasattr(ax, "projection"):
                lon, lat = ax.projection.transform_point(lon, lat, crs.PlateCarree())
            x, y = ax.transData.transform((lon, lat))
            assert ax.bbox.contains(x, y), "out of view"
            return image[int(y), int(x)]

        return colour

    return look
