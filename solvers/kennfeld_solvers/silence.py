"""Keep what native solvers print out of standard output, which carries the results."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Discard standard output, also that of C code. HiGHS prints some lines whatever its options say.

    Pyomo's own capture is switched off meanwhile: it misses what C has buffered, and would swallow standard error,
    where progress and the bench's warnings go.
    """
    from pyomo.common import tee

    with contextlib.ExitStack() as undo:
        undo.callback(setattr, tee, "OVERRIDE_CAPTURE_OUTPUT", tee.OVERRIDE_CAPTURE_OUTPUT)
        tee.OVERRIDE_CAPTURE_OUTPUT = tee.CaptureOutputMode.DISABLE
        with contextlib.suppress(OSError):  # A program without a console has no descriptor 1.
            _flush()
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            undo.callback(_flush)
            nowhere = undo.enter_context(Path(os.devnull).open("wb"))
            os.dup2(nowhere.fileno(), 1)
        yield


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
