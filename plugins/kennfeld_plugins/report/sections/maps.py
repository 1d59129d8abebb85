"""The calibration itself: each actuator's map, and its steps between neighbouring cells."""

from typing import Any

import numpy as np

from kennfeld import Floats, Ints, Run, Study
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.channels import dynamic_actuators, mapped_actuators
from kennfeld_plugins.report.parts import Badge, Figure, Heading, Meter, PageTable, Row, Section, Tone, numeric
from kennfeld_plugins.report.sections.verdict import cell_statuses
from kennfeld_plugins.report.words import NOTHING, UNCERTAINTY_DIGITS, label, number

NEAR_BOUND = 0.95
"""A step that uses more than this share of its bound is counted as near it."""
STEP_ROUNDING = 1e-6
"""A step may exceed its bound by this share and still be shown to hold."""


def cell_data(run: Run) -> dict[str, Any]:
    """Every cell's measurement, once for all figures, for the card that the page shows on hover."""
    grid = run.study.grid
    return {
        "points": [charts.listed(grid.speed_points), charts.listed(grid.torque_points)],
        "edges": [charts.listed(grid.speed_edges), charts.listed(grid.torque_edges)],
        "status": cell_statuses(run),
        "channels": [_channel_data(run, name) for name in run.study.channels],
    }


def _channel_data(run: Run, name: str) -> dict[str, Any]:
    points = run.map.points
    errors = points.errors.get(name)
    return {
        "name": name,
        "unit": run.study.channels[name].unit,
        "actuator": name in run.study.actuators,
        "values": charts.listed(points[name], charts.CELL_DIGITS),
        "errors": None if errors is None else charts.listed(errors, UNCERTAINTY_DIGITS),
    }


def actuator_maps(run: Run) -> Section | None:
    """A heat map and a surface for each actuator."""
    study = run.study
    if not run.map.filled.any():
        return None
    figures = []
    for name in mapped_actuators(study):
        heat_map = charts.heat_map(run, run.map.points[name], charts.SETTINGS)
        figures.append(Figure.of(label(study, name), heat_map))
        figures.append(Figure.of(f"{name} as a surface", charts.surface(run, name)))
    behind = "prediction" if run.result.predicted else "measurement"
    intro = f"What the ECU sets at each speed and torque. Point at a cell for its {behind}; drag a surface to turn it."
    if static := _static_values(study):
        intro += f" The same everywhere: {', '.join(static)}."
    return Section("Maps", intro, figures=figures, legend=not run.map.filled.all())


def _static_values(study: Study) -> list[str]:
    dynamic = dynamic_actuators(study)
    return [
        f"{label(study, name)} = {number(actuator.range[0])}"
        for name, actuator in study.actuators.items()
        if name not in dynamic
    ]


def steps(run: Run) -> Section | None:
    """The differences between neighbouring cells, against the bounds for drivability."""
    study = run.study
    neighbours = study.grid.neighbours
    pairs = neighbours[run.map.filled[neighbours].all(axis=1)]
    if not len(pairs):
        return None
    mapped = mapped_actuators(study)
    rows = []
    figures = []
    for name in dynamic_actuators(study):
        bound = study.actuators[name].step
        first, second = run.map.points[name][pairs.T]
        sizes = np.abs(first - second)
        if name in mapped or bound is not None:
            rows.append(_step_row(study, name, pairs, sizes))
        if name in mapped and bound:
            figures.append(_step_figure(run, name, pairs, 100 * sizes / bound))
    intro = "A map is drivable if no actuator jumps by more than its bound from a cell to a neighbour."
    return Section("Steps", intro, [_step_table(rows, len(pairs))], figures, columns=3)


def _step_table(rows: list[Row], pair_count: int) -> PageTable:
    headings: list[Heading] = [
        "Actuator",
        *numeric("Largest step"),
        "Between the cells",
        *numeric("Bound"),
        "Share of the bound",
        *numeric("Near it"),
        "",
    ]
    caption = (
        f'"Near it" counts the pairs of neighbours, of {pair_count:,}, '
        f"that use more than {NEAR_BOUND:.0%} of the bound."
    )
    return PageTable("", headings, rows, caption)


def _step_row(study: Study, name: str, pairs: Ints, sizes: Floats) -> Row:
    cells = pairs[np.argmax(sizes)]
    return [
        label(study, name),
        number(sizes.max()),
        " to ".join(study.grid.describe(cell) for cell in cells),
        *_against_bound(sizes, study.actuators[name].step),
    ]


def _against_bound(sizes: Floats, bound: float | None) -> Row:
    if bound is None:
        return [NOTHING, "", NOTHING, Badge("free")]
    largest = float(sizes.max())
    holds = largest <= bound * (1 + STEP_ROUNDING)
    tone: Tone = "good" if holds else "bad"
    near = np.count_nonzero(sizes > NEAR_BOUND * bound)
    return [
        number(bound),
        Meter(largest / bound, tone) if bound else "",
        f"{near:,}",
        Badge("holds" if holds else "exceeded", tone),
    ]


def _step_figure(run: Run, name: str, pairs: Ints, percentages: Floats) -> Figure:
    largest = np.full(run.study.grid.size, np.nan)
    np.fmax.at(largest, pairs, percentages[:, None])
    chart = charts.heat_map(run, largest, charts.AMOUNTS, zmin=0, zmax=100)
    return Figure.of(f"{name}, largest step [% of the bound]", chart)
