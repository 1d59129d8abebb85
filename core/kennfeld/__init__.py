"""Calibrate combustion engines: ECU maps that burn the least fuel within emission limits.

The names in ``__all__``, and those of `kennfeld.testing`, are the whole public API. They are imported
on first use, which keeps the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kennfeld._api import *  # noqa: F403


def __getattr__(name: str) -> Any:
    import re
    from pathlib import Path

    found = re.search(rf"from (\S+) import [^\n]*\b{name}\b", (Path(__file__).parent / "_api.py").read_text())
    if not found or name.startswith("_"):
        raise AttributeError(f"module 'kennfeld' has no attribute {name!r}")
    return getattr(importlib.import_module(found[1]), name)
