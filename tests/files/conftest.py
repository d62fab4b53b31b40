import os
import uuid

import pytest


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    """The address of a real S3 server on loopback. No client may look for keys anywhere."""
    from moto.server import ThreadedMotoServer

    nothing = str(tmp_path_factory.mktemp("aws") / "nothing")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        address = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        settings = {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": nothing,
            "AWS_SHARED_CREDENTIALS_FILE": nothing,
            "AWS_ENDPOINT_URL": address,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            patch.setenv(name, value)
        yield address
        server.stop()


@pytest.fixture
def keys(s3_server):
    """Keys are given only here, so a call that dropped its ``storage_options`` would fail."""
    return {"key": "dummy", "secret": "dummy", "endpoint_url": s3_server}


@pytest.fixture
def s3(keys):
    import s3fs

    return s3fs.S3FileSystem(use_listings_cache=False, **keys)


@pytest.fixture
def bucket(s3, tmp_path, monkeypatch):
    """The URL of an empty bucket. Nothing may appear in the working folder meanwhile."""
    name = f"b{uuid.uuid4().hex}"
    s3.mkdir(name)
    (here := tmp_path / "working folder").mkdir()
    monkeypatch.chdir(here)
    yield f"s3://{name}"
    assert not list(here.iterdir())
