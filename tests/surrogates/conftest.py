import runpy

import pytest

from tests.helpers import small_study


@pytest.fixture(autouse=True)
def _never_reported(without_reports):
    pass


@pytest.fixture
def engine(tmp_path):
    """The true engine of `small_study`."""
    return runpy.run_path(str(small_study(tmp_path).with_name("engine.py")))["measure"]
