import runpy

import pytest

from tests.helpers import small_study


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    for task in ("optimize", "run"):
        monkeypatch.setattr(f"kennfeld.tasks.{task}.refresh", lambda folder: None)


@pytest.fixture
def engine(tmp_path):
    """The true engine of `small_study`."""
    return runpy.run_path(str(small_study(tmp_path).with_name("engine.py")))["measure"]
