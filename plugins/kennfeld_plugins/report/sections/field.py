"""The paper's views of the operation field: where the data lie, where the cycles run, and what the engine emits."""

import numpy as np

from kennfeld import Cycle, Points, Run
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Chart, Figure, Section
from kennfeld_plugins.report.words import count, label, number

BINS = (96, 64)


def saturation(run: Run, samples: Points) -> Section | None:
    """How densely the data cover the operation field."""
    study, grid = run.study, run.study.grid
    both = [points.matrix([study.map.speed, study.map.torque]) for points in (samples, run.imported()) if len(points)]
    if not both:
        return None
    speed, torque = np.concatenate(both).T
    cells = grid.locate(speed, torque)
    counts = np.bincount(cells[cells >= 0], minlength=grid.size)
    noun = "prediction" if run.result.predicted else "sample" if len(samples) else "row"
    intro = (
        f"The saturation of the operation field: {counts.sum():,} of {count(len(cells), noun)} lie on the map, "
        f"in {np.count_nonzero(counts):,} of its {count(grid.size, 'cell')}."
    )
    span = [grid.speed_edges[[0, -1]], grid.torque_edges[[0, -1]]]
    density, x, y = np.histogram2d(speed[cells >= 0], torque[cells >= 0], BINS, span)
    logs, bar = charts.log_scale(density.T)
    cloud = {"type": "heatmap", "x": charts.listed(x), "y": charts.listed(y), "z": charts.listed(logs, 3), **bar}
    cloud |= {"colorscale": charts.colours(charts.COUNTS[1:]), "hoverinfo": "skip"}
    figures = [
        Figure(f"Where the {noun}s lie", {"": charts.field(study, [cloud])}),
        Figure(f"{noun.capitalize()}s in each cell", {"": charts.heat_map(run, counts, charts.COUNTS, log=True)}),
    ]
    return Section("Coverage", intro, figures=figures)


def cycle_weights(run: Run) -> Section | None:
    """The time that each cycle spends in each cell."""
    figures = [figure for cycle in run.study.cycles if len(cycle.speed) for figure in _cycle_figures(run, cycle)]
    intro = "A cycle weights each cell by the time spent in it. Blank cells do not count towards its limits."
    return Section("Cycles", intro, figures=figures) if figures else None


def _cycle_figures(run: Run, cycle: Cycle) -> list[Figure]:
    seconds = np.where(cycle.seconds > 0, cycle.seconds, np.nan)
    views = {name: charts.heat_map(run, seconds, charts.COUNTS, log=name == "Log") for name in ("Log", "Linear")}
    distance = f" over {number(cycle.distance_km)} km" if cycle.distance_km else ""
    caption = f"{number(cycle.duration_s.sum())} s{distance}, in {count(int((cycle.seconds > 0).sum()), 'cell')}."
    outside = ", ".join(f"{cause} {number(time, 3)} s" for cause, time in cycle.outside_s.items() if time)
    study, grid = run.study, run.study.grid
    dots = charts.series("", cycle.speed, cycle.torque, "markers", marker={"size": 4, "opacity": 0.55})
    frame = {"type": "rect", "line": {"color": charts.GREY, "width": 1}, "layer": "below", "fillcolor": "#f3f6f9"}
    frame |= dict(zip(("x0", "x1", "y0", "y1"), [*grid.speed_edges[[0, -1]], *grid.torque_edges[[0, -1]]], strict=True))
    axes = (charts.axis(label(study, name)) for name in (study.map.speed, study.map.torque))
    return [
        Figure(f"{cycle.name}: time in each cell [s]", views, caption),
        Figure(
            f"{cycle.name}: operating points",
            {"": charts.plot([dots], *axes, shapes=[frame])},
            "The rectangle is the map. " + (f"Outside it: {outside}." if outside else "The cycle stays on it."),
        ),
    ]


def emission_maps(run: Run) -> Section | None:
    """The objective and each summed channel on a linear and a logarithmic scale, and its share of each cycle."""
    study = run.study
    if not run.map.filled.any():
        return None
    figures = []
    for name in (name for name in study.judged if name not in (study.map.speed, study.map.torque)):
        values = run.map.points[name]
        figures.append(Figure(label(study, name), {"": charts.heat_map(run, values, charts.AMOUNTS)}))
        signed = bool((values < 0).any() or not (values > 0).any())
        log = {} if signed else {"": charts.heat_map(run, values, charts.AMOUNTS, log=True)}
        figures.append(Figure(f"{name}, log scale", log, _off_cycle(run, name)))
        shares = {} if signed else {cycle.name: _shares(run, cycle, name) for cycle in study.cycles}
        figures.append(Figure(f"{name}, share of the cycle [%]", shares))
    intro = "What the engine burns and emits in each cell with this map, and which cells make up a cycle's total."
    intro += "" if all(figure.views for figure in figures) else " Channels with negative values have one chart only."
    figures = [figure for figure in figures if figure.views]
    return Section("Emissions", intro + " All predicted." * run.result.predicted, figures=figures, columns=3)


def _shares(run: Run, cycle: Cycle, name: str) -> Chart:
    amounts = np.where(cycle.seconds > 0, cycle.seconds * run.map.points[name], np.nan)
    return charts.heat_map(run, 100 * amounts / (np.nansum(amounts) or np.nan), charts.COUNTS, zmin=0)


def _off_cycle(run: Run, name: str) -> str:
    values = run.map.points[name]
    visited = sum((cycle.seconds for cycle in run.study.cycles), np.zeros(len(values))) > 0
    on, off = values[visited & (values > 0)], values[~visited & (values > 0)]
    if not (on.size and off.size):
        return ""
    return f"Off the cycle, the median is {number(np.median(off) / np.median(on), 3)} times as high."
