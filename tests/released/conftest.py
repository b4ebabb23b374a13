import shutil

import pytest

from tests.released.samples import V1


@pytest.fixture
def v1(tmp_path):
    """A copy, since opening a file may migrate it."""
    return shutil.copytree(V1, tmp_path / "v1")
