import pytest

from fastdna.runtime.open_executor import open_executor


@pytest.fixture
def executor(here):
    with open_executor(2, "1G", None) as executor:
        yield executor
