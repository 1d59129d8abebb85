import importlib
from pathlib import Path

import pytest

import kennfeld_engines.templates
from kennfeld import load_study

TEMPLATES = Path(kennfeld_engines.templates.__file__).parent


@pytest.fixture
def template_study():
    def load(name, **overrides):
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        return load_study(TEMPLATES / name / "study.toml", dotted, for_data=True)

    return load


@pytest.fixture
def truth(monkeypatch, tmp_path_factory):
    """The benchmark's scorer, with a cache of this test run's own."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks" / "strategies")
    module = importlib.import_module("truth")
    monkeypatch.setattr(module, "CACHE", tmp_path_factory.getbasetemp() / "optima")
    return module
