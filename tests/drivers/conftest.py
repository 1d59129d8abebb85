import sys

import pytest


@pytest.fixture(autouse=True)
def forget_fmu_modules(monkeypatch):
    """An FMU made by pythonfmu imports into this very interpreter, under names that other tests use too."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name, module in list(sys.modules.items()):
        if "kennfeld-fmu-" in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]
