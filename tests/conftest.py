import gc
import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from fastdna.kernels.call_stack import call_with_stack_room
from tests import posix_only, slow

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, whose idle threads would spin
gc.set_threshold(100_000)  # compiling makes many objects and little garbage

collect_ignore = posix_only.MODULES if os.name == "nt" else []


def pytest_configure(config):
    """Where the environment forbids `__pycache__`, each worker and each command would parse all that it imports."""
    if hasattr(config, "cache") and os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
        os.environ["PYTHONPYCACHEPREFIX"] = str(config.cache.mkdir("bytecode"))


@pytest.hookimpl(tryfirst=True)  # before `-m` chooses by the marks
def pytest_collection_modifyitems(items):
    for item in items:
        item.runtest = partial(call_with_stack_room, item.runtest)
        if any(name in item.nodeid for name in slow.SLOW) and not any(name in item.nodeid for name in slow.QUICK):
            item.add_marker(pytest.mark.slow)
    for item in items if os.name == "nt" else ():
        for need, names in posix_only.TESTS.items():
            if any(name in item.nodeid for name in names):
                item.add_marker(pytest.mark.skip(reason=f"needs {need}"))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def rounds():
    """A factor on the number of cases that each fuzz test tries. Set FASTDNA_FUZZ for a long run."""
    return int(os.environ.get("FASTDNA_FUZZ", "1"))


@pytest.fixture(scope="session")
def shared():
    """Other people's traces and format specimens, which a clone does not include."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "traces").is_dir():
        pytest.skip("needs the traces and specimens in ../shared")
    return folder


@pytest.fixture
def small_blocks(monkeypatch):
    """Make the encoder choose blocks of at most 256 strands, so that a small pool has several."""
    from fastdna.design import layout as design
    from tests.pools import fits_small_block

    monkeypatch.setattr(design, "fits", fits_small_block)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder, with scratch files in another, which must be left empty."""
    work, scratch = tmp_path / "here", tmp_path / "scratch"
    work.mkdir(), scratch.mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield work
    assert [path.name for path in scratch.iterdir() if not path.name.startswith("fastdna-kernels-")] == []


@pytest.fixture(scope="session")
def s3_server():
    from tests.s3_server import S3Server

    server = S3Server()
    yield server
    server.stop()


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty bucket on a local server. None of the user's own settings or credentials are used."""
    from fastdna.io.remote import filesystems

    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    unread = {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
    for name, value in (s3_server.environment | unread).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(filesystems, "RETRY_PAUSES", (0, 0))
    return s3_server.new_bucket()


@pytest.fixture
def only_our_retries(monkeypatch):
    """For a server that never recovers. Amazon's library would wait up to a second before each attempt of its own."""
    from pyarrow import fs

    class Impatient(fs.S3FileSystem):
        def __init__(self, **options):
            super().__init__(**options, retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1))

    monkeypatch.setattr(fs, "S3FileSystem", Impatient)


@pytest.fixture(scope="session")
def gcs_server():
    from tests.gcs_server import GcsServer

    server = GcsServer()
    yield server
    server.stop()


@pytest.fixture
def gcs_bucket(gcs_server, monkeypatch):
    """The same on Google Cloud Storage. A look-up of the machine's own credentials would go to that server too."""
    from fastdna.io.remote import filesystems

    for name in list(os.environ):
        if name.startswith(("GOOGLE_", "CLOUD_STORAGE_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("GCE_METADATA_ROOT", gcs_server.address)
    monkeypatch.setattr(filesystems, "RETRY_PAUSES", (0, 0))
    return gcs_server.new_bucket()
