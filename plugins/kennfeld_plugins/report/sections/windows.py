"""How near each cell comes to the ``min`` and ``max`` of each channel."""

import numpy as np

from kennfeld import Floats, Run
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Badge, Figure, Heading, PageTable, Row, Section, numeric
from kennfeld_plugins.report.words import NOTHING, ROUGH, label, number, plus_minus

INTRO = (
    "What each channel must keep in every cell. The margin is what remains to the nearer end of the window, "
    "after the uncertainty. Blue cells have room, pale ones use the window up, and red ones lie outside."
)


def windows(run: Run) -> Section | None:
    """The tightest cell of each window, and the margin in every cell."""
    names = [name for name in run.study.windows if np.isfinite(run.map.points[name]).any()]
    if not names:
        return None
    headings: list[Heading] = [
        "Channel",
        "Tightest cell",
        *numeric("Value", "Uncertainty", "Min", "Max", "Margin", "Cells outside"),
        "",
    ]
    table = PageTable("", headings, [_row(run, name) for name in names])
    return Section("Windows", INTRO, [table], [_figure(run, name) for name in names], columns=3)


def _margins(run: Run, name: str) -> Floats:
    points = run.map.points
    return -run.study.windows[name].excess(points[name], run.study.uncertainty(points, name))


def _row(run: Run, name: str) -> Row:
    study, points = run.study, run.map.points
    window = study.windows[name]
    margins = _margins(run, name)
    cell = int(np.nanargmin(margins))
    uncertainty = study.uncertainty(points, name)[cell]
    return [
        label(study, name),
        study.grid.describe(cell),
        number(points[name][cell]),
        plus_minus(uncertainty) if uncertainty else NOTHING,
        number(window.low[cell]),
        number(window.high[cell]),
        number(margins[cell], ROUGH),
        f"{np.count_nonzero(margins < 0):,}",
        _judgement(run, name),
    ]


def _judgement(run: Run, name: str) -> Badge:
    if (run.study.windows[name].excess(run.map.points[name]) > 0).any():
        return Badge("exceeded", "bad")
    if (_margins(run, name) < 0).any():
        return Badge("too close to tell", "warn")
    if run.result.predicted or "predicted" in run.map.status:
        return Badge("predicted to hold")
    if not run.finished:
        return Badge("holds so far")
    return Badge("holds where filled") if run.map.empty.any() else Badge("holds", "good")


def _figure(run: Run, name: str) -> Figure:
    views = {
        "Margin": charts.heat_map(run, _margins(run, name), charts.CONTRAST[::-1], zmid=0),
        "Value": charts.heat_map(run, run.map.points[name], charts.AMOUNTS),
    }
    return Figure(label(run.study, name), views)
