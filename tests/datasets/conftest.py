import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import xarray as xr

from xdrift.datasets import download

DAY = 86_400.0
START = 1_577_836_800.0  # 2020-01-01


class FlakyHandler(BaseHTTPRequestHandler):
    """Serves a folder, and acts out the faults queued for a file, one for each request."""

    def do_GET(self):
        key = self.path.removeprefix("/gdp.zarr/")
        self.server.requests.append((key, self.headers["Range"]))
        fault = self.server.faults[key].pop(0) if self.server.faults[key] else None
        path = self.server.store / key
        if isinstance(fault, int) or key.startswith("/") or not path.is_file():
            return self.send_error(fault or 404)
        if fault == "silence":
            return threading.Event().wait(0.5)
        whole = b"<html>Please log in</html>" if fault == "garbage" else path.read_bytes()
        ranged = self.headers["Range"] and fault != "no ranges"
        first = int(self.headers["Range"][6:-1]) if ranged else 0
        self.send_response(206 if ranged else 200)
        if ranged:
            self.send_header("Content-Range", f"bytes {first}-{len(whole) - 1}/{len(whole)}")
        if fault != "cut unannounced":
            self.send_header("Content-Length", str(len(whole) - first))
        self.end_headers()
        self.wfile.write(whole[first : first + 40 if str(fault).startswith("cut") else None])

    def log_message(self, *_):
        pass


@pytest.fixture
def source():
    """Four drifters, laid out as the Global Drifter Program does."""
    rng = np.random.default_rng(0)
    time = START + np.tile(np.arange(100) * DAY / 4, 4)
    lost = np.array([np.nan, START + 10 * DAY, 0, START + 20 * DAY])
    seconds = {"units": "seconds since 1970-01-01 00:00:00"}
    return xr.Dataset(
        {
            "rowsize": ("traj", [100] * 4, {"sample_dimension": "obs"}),
            "drogue_lost_date": ("traj", lost, seconds),
            "lon": ("obs", np.repeat([-40, 175, -175, 60], 100) + rng.random(400)),
            "lat": ("obs", np.repeat([30, 10, -10, -40], 100) + rng.random(400)),
            "ve": ("obs", rng.random(400)),
            "drogue_status": ("obs", ~(time >= np.repeat(lost, 100))),
        },
        {"id": ("traj", 300234060000001 + np.arange(4)), "time": ("obs", time, seconds)},
    )


@pytest.fixture
def server(tmp_path, monkeypatch, source):
    monkeypatch.setattr(download, "FIRST_PAUSE", 0.001)
    monkeypatch.setenv("XDRIFT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), FlakyHandler) as http:

        def publish(ds, chunk=150, **options):
            options = {"zarr_format": 2, "consolidated": True} | options
            ds.chunk(obs=chunk).to_zarr(http.store, mode="w", **options)

        http.store, http.publish = tmp_path / "remote.zarr", publish
        http.requests, http.faults = [], defaultdict(list)
        http.url = f"http://127.0.0.1:{http.server_port}/gdp.zarr"
        publish(source)
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()
