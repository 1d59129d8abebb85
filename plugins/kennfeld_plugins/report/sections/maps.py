"""The calibration itself: each actuator's map, and its steps between neighbouring cells."""

from typing import Any

import numpy as np

from kennfeld import Floats, Run
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Badge, Figure, Meter, Section, Table, Tone
from kennfeld_plugins.report.sections.verdict import cell_statuses
from kennfeld_plugins.report.words import NOTHING, label, number


def mapped_actuators(run: Run) -> list[str]:
    """The actuators that have a map: those that can vary and are not one of its axes."""
    study = run.study
    dynamic = [name for name, varies in zip(study.domain.names, study.domain.dynamic, strict=True) if varies]
    return [name for name in dynamic if name not in (study.map.speed, study.map.torque)]


def cell_data(run: Run) -> dict[str, Any]:
    """Every cell's measurement, once for all figures, for the card that the page shows on hover."""
    grid, points = run.study.grid, run.map.points
    channels = [
        {
            "name": name,
            "unit": channel.unit,
            "actuator": name in run.study.actuators,
            "values": charts.listed(points[name], 5),
            "errors": charts.listed(points.errors[name], 2) if name in points.errors else None,
        }
        for name, channel in run.study.channels.items()
    ]
    speeds, torques = charts.listed(grid.speed_points), charts.listed(grid.torque_points)
    edges = [charts.listed(grid.speed_edges), charts.listed(grid.torque_edges)]
    return {"points": [speeds, torques], "edges": edges, "status": cell_statuses(run), "channels": channels}


def actuator_maps(run: Run) -> Section | None:
    """A heat map and a surface for each actuator."""
    if not run.map.filled.any():
        return None
    figures = []
    for name in mapped_actuators(run):
        title = label(run.study, name)
        figures.append(Figure(title, {"": charts.heat_map(run, run.map.points[name], charts.SETTINGS)}))
        figures.append(Figure(f"{name} as a surface", {"": charts.surface(run, name)}))
    behind = "prediction" if run.result.predicted else "measurement"
    intro = f"What the ECU sets at each speed and torque. Point at a cell for its {behind}; drag a surface to turn it."
    static = [f"{label(run.study, n)} = {number(a.range[0])}" for n, a in run.study.actuators.items() if _static(a)]
    intro += f" The same everywhere: {', '.join(static)}." if static else ""
    return Section("Maps", intro, figures=figures, legend=not run.map.filled.all())


def _static(actuator: Any) -> bool:
    return bool(actuator.range[0] == actuator.range[1])


def steps(run: Run) -> Section | None:
    """The differences between neighbouring cells, against the bounds for drivability."""
    study, pairs = run.study, run.study.grid.neighbours
    pairs = pairs[run.map.filled[pairs].all(axis=1)]
    if not len(pairs):
        return None
    rows, figures = [], []
    for name, actuator in study.actuators.items():
        if _static(actuator) or (actuator.step is None and name not in mapped_actuators(run)):
            continue
        values = run.map.points[name]
        sizes = np.abs(values[pairs[:, 0]] - values[pairs[:, 1]])
        where = " to ".join(study.grid.describe(cell) for cell in pairs[np.argmax(sizes)])
        rows.append([label(study, name), number(sizes.max()), where, *_against_bound(sizes, actuator.step)])
        if actuator.step and name in mapped_actuators(run):
            largest = np.full(study.grid.size, np.nan)
            np.fmax.at(largest, pairs, 100 * sizes[:, None] / actuator.step)
            chart = charts.heat_map(run, largest, charts.AMOUNTS, zmin=0, zmax=100)
            figures.append(Figure(f"{name}, largest step [% of the bound]", {"": chart}))
    headings = ["Actuator", ">Largest step", "Between the cells", ">Bound", "Share of the bound", ">Near it", ""]
    caption = f'"Near it" counts the pairs of neighbours, of {len(pairs):,}, that use more than 95% of the bound.'
    return Section(
        "Steps",
        "A map is drivable if no actuator jumps by more than its bound from a cell to a neighbour.",
        [Table("", headings, rows, caption)],
        figures,
        columns=3,
    )


def _against_bound(sizes: Floats, bound: float | None) -> list[str | Badge | Meter]:
    if bound is None:
        return [NOTHING, "", NOTHING, Badge("free")]
    tone: Tone = "good" if sizes.max() <= bound * (1 + 1e-6) else "bad"
    meter = Meter(float(sizes.max() / bound), tone) if bound else ""
    near = f"{np.count_nonzero(sizes > 0.95 * bound):,}"
    return [number(bound), meter, near, Badge("holds" if tone == "good" else "exceeded", tone)]
