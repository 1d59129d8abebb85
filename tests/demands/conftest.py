import pytest

from tests.files.conftest import judge_dcm  # noqa: F401


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
