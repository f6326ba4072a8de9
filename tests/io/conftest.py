import os

import pytest


@pytest.fixture
def rounds():
    """How many times its quick share a fuzz test runs. Set FASTDNA_FUZZ for a long run."""
    return int(os.environ.get("FASTDNA_FUZZ", "1"))
