import os

import pytest


@pytest.fixture
def rounds():
    """How many times its quick share a fuzz test runs. Set FASTDNA_FUZZ for a long run."""
    return int(os.environ.get("FASTDNA_FUZZ", "1"))


@pytest.fixture
def saved(tmp_path):
    """Writes a file, whose name tells nothing of its format unless one is given."""

    def save(content, name="reads"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    return save
