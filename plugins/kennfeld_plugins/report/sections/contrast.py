"""This calibration beside another: the study's baseline, or a second run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kennfeld import Floats, InputError, Run, convert
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Figure, Section, Table
from kennfeld_plugins.report.sections.maps import mapped_actuators
from kennfeld_plugins.report.words import change, number, with_unit

READING = "Red cells are higher in this calibration, blue ones lower."


def baseline(run: Run) -> Section | None:
    """The result against the calibration that the study started from."""
    if not run.map.filled.any() or not (run.study.baseline or run.result.baseline):
        return None
    figures = [_contrast(run, name, values) for name, values in run.study.baseline.items()]
    tables = [_totals(run, run.result.baseline, "Baseline")] if run.result.baseline else []
    intro = "This calibration against the existing one"
    intro += f". {READING}" if tables else f", whose totals were not taken. {READING}"
    return Section("Baseline", intro, tables, figures, columns=3)


def other_run(run: Run, other: Run | None) -> Section | None:
    """The result against that of another run.

    Raises:
        InputError: The two maps have different axes.
    """
    if other is None:
        return None
    study, axes = run.study, (run.study.map.speed, run.study.map.torque)
    if axes != (other.study.map.speed, other.study.map.torque):
        raise InputError(f"{other.folder}: its map is not over {' and '.join(axes)}. Name a run of the same engine.")
    names = [name for name in dict.fromkeys([*study.judged, *mapped_actuators(run)]) if name not in axes]
    figures = [_contrast(run, name, _on_grid(other, run, name)) for name in names if name in other.study.channels]
    state: str = other.result.status if other.finished else "unfinished"
    state += ", predicted by a model" * other.result.predicted
    intro = f'This calibration against that of "{other.folder.resolve().name}" ({state}). {READING}'
    if study.map.placement != other.study.map.placement:
        intro += " One of them lets a setting stand anywhere in its cell, which flatters its totals."
    return Section("Comparison", intro, [_totals(run, other.result.cycles, "Other")], figures, columns=3)


def _on_grid(other: Run, run: Run, name: str) -> Floats:
    """A channel of the other map at this map's breakpoints and in its units; NaN beyond the other's cells."""

    def converted(values: Floats, channel: str) -> Floats:
        units = other.study.channels[channel].unit, run.study.channels[channel].unit
        return convert(values, *units, where=f"{other.folder}, {channel}")

    def along(table: Floats, channel: str, points: Floats, edges: Floats, at: Floats) -> Floats:
        points, edges = converted(points, channel), converted(edges, channel)
        inside = (at >= edges[0]) & (at <= edges[-1])
        return np.array([np.where(inside, np.interp(at, points, row), np.nan) for row in table]).T

    ours, theirs, axes = run.study.grid, other.study.grid, run.study.map
    table = converted(other.map.points[name], name).reshape(theirs.shape)
    table = along(table, axes.torque, theirs.torque_points, theirs.torque_edges, ours.torque_points)
    return along(table, axes.speed, theirs.speed_points, theirs.speed_edges, ours.speed_points).ravel()


def _contrast(run: Run, name: str, theirs: Floats) -> Figure:
    ours = run.map.points[name]
    difference = charts.heat_map(run, ours - theirs, charts.CONTRAST, zmid=0)
    title = with_unit("difference", run.study.channels[name].unit)
    if (ours <= 0).any() or (theirs <= 0).any():  # A ratio across zero says nothing.
        return Figure(f"{name}: {title}", {"": difference})
    ratio = ours / theirs
    reach = float(np.nanmax(np.abs(np.log10(ratio)), initial=np.log10(1.01)))
    ticks = np.linspace(-reach, reach, 5)
    bar = {"tickvals": charts.listed(ticks), "ticktext": [number(10**tick, 3) for tick in ticks]}
    chart = charts.heat_map(run, ratio, charts.CONTRAST, log=True, zmin=-reach, zmax=reach, colorbar=bar)
    return Figure(name, {"Ratio": chart, title[0].upper() + title[1:]: difference})


def _totals(run: Run, cycles: Mapping[str, Any], heading: str) -> Table:
    rows = []
    for cycle_name, cycle in run.result.cycles.items():
        for name, ours in cycle.totals.items():
            theirs = cycles[cycle_name].totals.get(name) if cycle_name in cycles else None
            if theirs is not None and theirs.unit == ours.unit:
                values = [number(ours.value), number(theirs.value), change(ours.value, theirs.value)]
                rows.append([cycle_name, name, *values, number(ours.limit), ours.unit])
    return Table("", ["Cycle", "Total", ">This", f">{heading}", ">Change", ">Limit", "Unit"], rows)
