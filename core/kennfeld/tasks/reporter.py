"""Reporters show a run or an experiment to a person."""

from typing import Protocol

from kennfeld.hooks.markers import hookspec
from kennfeld.store.comparison import Comparison
from kennfeld.store.run import Run


class ReporterHooks(Protocol):
    """Role ``reporter``. Its entry point is named for the suffix of the file that the core writes, such as ``html``."""

    @hookspec(firstresult=True)
    def render_run(self, run: Run, against: Run | None, reload_s: float | None) -> str:
        """The text of a run's report. The run may be unfinished, and its map empty.

        ``against`` is another calibration to set beside it. ``reload_s`` is given while the file
        is rewritten that often, so that a page can reload itself.
        """

    @hookspec(firstresult=True)
    def render_comparison(self, comparison: Comparison) -> str:
        """The text of an experiment's report, which lies in ``comparison.folder``. Any run may have failed."""
