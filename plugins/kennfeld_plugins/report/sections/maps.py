"""The calibration itself: each actuator's map, and how sharply it bends."""

from typing import Any

from kennfeld import Run, Study
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.channels import dynamic_actuators, mapped_actuators, positions_of
from kennfeld_plugins.report.parts import Figure, Meter, PageTable, Row, Section, numeric
from kennfeld_plugins.report.sections.verdict import cell_statuses
from kennfeld_plugins.report.words import UNCERTAINTY_DIGITS, label, number, percent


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
    """A heat map and a surface for each actuator. A discrete one has no surface, as nothing lies between its values."""
    study = run.study
    if not run.map.filled.any():
        return None
    discrete = [name for name in mapped_actuators(study) if positions_of(study, name)]
    figures = []
    for name in mapped_actuators(study):
        if name not in discrete:
            heat_map = charts.heat_map(run, run.map.points[name], charts.SETTINGS)
            figures.append(Figure.of(label(study, name), heat_map))
            figures.append(Figure.of(f"{name} as a surface", charts.surface(run, name)))
    figures += [_positions_figure(run, name) for name in discrete]
    behind = "prediction" if run.result.predicted else "measurement"
    intro = f"What the ECU sets at each speed and torque. Point at a cell for its {behind}; drag a surface to turn it."
    if static := _static_values(study):
        intro += f" The same everywhere: {', '.join(static)}."
    return Section(
        "Maps", intro, [_bends(run)], figures, legend=not run.map.filled.all() or bool(run.result.outside_data)
    )


def _positions_figure(run: Run, name: str) -> Figure:
    indices, style = charts.by_position(run.map.points[name], positions_of(run.study, name))
    chart = charts.heat_map(run, indices, charts.CATEGORIES, **style)
    return Figure.of(
        label(run.study, name), chart, "Discrete: the ECU takes the nearest cell, and does not interpolate."
    )


def _bends(run: Run) -> PageTable:
    result = run.result
    rows: list[Row] = [[name, percent(bend), Meter(bend, bounded=False)] for name, bend in result.bends.items()]
    caption = "A bend is the second difference over three cells in a row, as a share of the actuator's range."
    if result.smoothing_percent is not None:
        cost = number(result.smoothing_percent, UNCERTAINTY_DIGITS)
        caption += f" Smoothing cost {cost}% of the objective, by the models."
    return PageTable("", ["Actuator", *numeric("Largest bend"), ""], rows, caption)


def _static_values(study: Study) -> list[str]:
    dynamic = dynamic_actuators(study)
    return [
        f"{label(study, name)} = {number(actuator.range[0])}"
        for name, actuator in study.actuators.items()
        if name not in dynamic
    ]
