"""The ``html`` reporter."""

from html import escape

import attrs

from kennfeld import Run, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class HtmlReporter:
    """One self-contained page that works offline."""

    @hookimpl
    def render_run(self, run: Run, against: Run | None, reload_s: float | None) -> str:
        return f"<!doctype html><meta charset=utf-8><h1>{run.result.status}</h1><pre>{escape(repr(run.result))}</pre>"
