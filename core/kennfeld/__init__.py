"""Calibrate combustion engines: ECU maps that burn the least fuel within emission limits.

The names in ``__init__.pyi``, and those of `kennfeld.testing`, are the whole public API. They are imported
on first use, which keeps the command line quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
