"""Plotly's chart descriptions, as plain values: its Python classes would take longer than the rest of the report."""

import html
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kennfeld import Bools, Floats, Ints, MapGrid, Run, Study
from kennfeld_plugins.report.parts import Chart
from kennfeld_plugins.report.words import ROUGH, label, number

Trace = dict[str, Any]
Shape = dict[str, Any]

INK = "#1c2733"
BLUE = "#2463a8"
PALE_BLUE = "#dbe9f6"
GREEN = "#1b7a4b"
AMBER = "#c27a0e"
RED = "#b9372c"
GREY = "#8894a0"
PALE_GREY = "#f3f6f9"

SETTINGS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
AMOUNTS = ("#fff3c9", "#fdc46b", "#f2803b", "#c9372c", "#6b0f2b")
COUNTS = (PALE_BLUE, "#9cc3e4", "#4f94cd", BLUE, "#0c2f5e")
CONTRAST = (BLUE, "#9cc3e4", "#f7f7f4", "#f2a582", RED)
SERIES = (BLUE, AMBER, GREEN, "#8456b0", "#1f9bb0", "#c2528b", INK)
CATEGORIES = ("#4f94cd", "#f2b04b", "#5aa87a", "#a27bc4", "#d9776c", "#6cc5d1", "#c9c15a", GREY)
AGREEMENT = (PALE_BLUE, AMBER)

CURVE_WIDTH = 1.6
RULE_WIDTH = 1.2
MARK_WIDTH = 1.3
"""Of the lines that mark an empty or an unreachable cell."""
MARKS_ACROSS = 110
"""A row of such marks is this many pixels wide in all, within `MARK_SIZES`."""
MARK_SIZES = (2, 9)
SURFACE_ASPECT = {"x": 1.15, "y": 1.15, "z": 0.7}

MOST_POINTS = 1500
"""A series is thinned to this length, so that the page's size does not grow with the run's."""
CELL_DIGITS = 5
"""The significant digits of a cell's value."""
LARGEST_WHOLE = 1e9
"""Whole numbers below this are shorter without an exponent."""
MOST_DECADES_WITH_FINE_TICKS = 2.5
"""A logarithmic scale up to this length has ticks at 2 and 5 too."""
EVEN_TICKS = 4
"""A scale that is too short for two round ticks gets this many evenly spaced ones."""


def plain(text: str) -> str:
    """Text that Plotly shows as it is. It would follow tags in it, and fill in ``%{...}``."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def listed(values: ArrayLike, digits: int = 6) -> Any:
    """An array as short JSON values, with None where it is not finite."""
    array = np.asarray(values, float)
    if array.ndim > 1:
        return [listed(row, digits) for row in array]
    return [_json_number(value, digits) for value in array.tolist()]


def _json_number(value: float, digits: int) -> float | None:
    rounded = float(f"{value:.{digits}g}")
    if rounded.is_integer() and abs(rounded) < LARGEST_WHOLE:
        return int(rounded)
    return rounded if math.isfinite(rounded) else None


def _thinned(length: int) -> Ints:
    """At most `MOST_POINTS` evenly spread indices, the first and the last among them."""
    places = np.linspace(0, length - 1, min(length, MOST_POINTS))
    return places.round().astype(int)


def axis(title: str, **more: Any) -> dict[str, Any]:
    """An axis with a title."""
    return {"title": {"text": plain(title)}, **more}


def series(name: str, x: ArrayLike, y: ArrayLike, mode: str = "lines", **style: Any) -> Trace:
    """A line or a cloud of points."""
    points = np.array([x, y], float)
    shown_x, shown_y = points[:, _thinned(points.shape[1])]
    return {
        "type": "scatter",
        "name": plain(name),
        "x": listed(shown_x),
        "y": listed(shown_y),
        "mode": mode,
        **style,
    }


def rule(direction: str, at: float, colour: str = RED) -> Shape:
    """A dashed line across a chart, where ``direction`` (x or y) equals ``at``."""
    across = "y" if direction == "x" else "x"
    return {
        "type": "line",
        f"{direction}0": at,
        f"{direction}1": at,
        f"{across}0": 0,
        f"{across}1": 1,
        f"{across}ref": "paper",
        "line": {"color": colour, "width": RULE_WIDTH, "dash": "dash"},
    }


def plot(traces: Sequence[Mapping[str, Any]], x: Mapping[str, Any], y: Mapping[str, Any], **layout: Any) -> Chart:
    """Traces on two axes."""
    return {"data": list(traces), "layout": {"xaxis": x, "yaxis": y, **layout}}


def colour_scale(palette: Sequence[str]) -> list[list[Any]]:
    """A palette as Plotly's colour scale."""
    last = len(palette) - 1
    return [[index / last, colour] for index, colour in enumerate(palette)]


def log_scale(values: Floats) -> tuple[Floats, dict[str, Any]]:
    """The logarithms of the positive values, and the style of a trace that shows them."""
    logs = np.log10(np.where(values > 0, values, np.nan))
    known = logs[np.isfinite(logs)]
    if not known.size:
        return logs, {}
    ticks = _log_ticks(known.min(), known.max())
    return logs, {"colorbar": log_colour_bar(ticks)}


def log_colour_bar(ticks: Floats) -> dict[str, Any]:
    """A colour bar with ticks at these logarithms, labelled with the values themselves."""
    labels = [number(10**tick, ROUGH) for tick in ticks]
    return {"tickvals": listed(ticks), "ticktext": labels}


def _log_ticks(low: float, high: float) -> Floats:
    decades = np.arange(np.floor(low), np.ceil(high) + 1)
    factors = [1] if high - low > MOST_DECADES_WITH_FINE_TICKS else [1, 2, 5]
    ticks = np.log10(np.outer(10**decades, factors).ravel())
    visible = (ticks >= low) & (ticks <= high)
    if np.count_nonzero(visible) >= 2:
        return ticks
    return np.unique(np.linspace(low, high, EVEN_TICKS))


def extent(grid: MapGrid) -> tuple[Floats, Floats]:
    """The lowest and highest speed of the map, and its lowest and highest torque."""
    ends = [0, -1]
    return grid.speed_edges[ends], grid.torque_edges[ends]


def field(study: Study, traces: Sequence[Mapping[str, Any]]) -> Chart:
    """Traces on the operation field."""
    speeds, torques = extent(study.grid)
    bare = {"showgrid": False, "zeroline": False}
    x = axis(label(study, study.map.speed), range=listed(speeds), **bare)
    y = axis(label(study, study.map.torque), range=listed(torques), **bare)
    return plot(traces, x, y, showlegend=False)


def heat_map(run: Run, values: ArrayLike, palette: Sequence[str], *, log: bool = False, **style: Any) -> Chart:
    """One value for each cell. The page shows it on hover, with the cell's measurement."""
    grid = run.study.grid
    cells = np.asarray(values, float)
    if log:
        cells, log_style = log_scale(cells)
        style = {**log_style, "meta": "log", **style}
    trace = {
        "type": "heatmap",
        "x": listed(grid.speed_edges),
        "y": listed(grid.torque_edges),
        "z": _by_torque(grid, cells),
        "colorscale": colour_scale(palette),
        "showscale": bool(np.isfinite(cells).any()),
        "hoverinfo": "none",
        **style,
    }
    traces = [trace, *_marks_without_setting(run)]
    return field(run.study, traces) | {"cells": True}


def categories(names: Sequence[str], palette: Sequence[str] = CATEGORIES) -> dict[str, Any]:
    """The style of a heat map of indices into ``names``: one flat colour for each, and no order among them."""
    count = len(names)
    colours = itertools.islice(itertools.cycle(palette), count)
    scale = [[(index + edge) / count, colour] for index, colour in enumerate(colours) for edge in (0, 1)]
    bar = {"tickvals": list(range(count)), "ticktext": list(map(plain, names))}
    return {"colorscale": scale, "zmin": -1 / 2, "zmax": count - 1 / 2, "colorbar": bar, "meta": {"names": list(names)}}


def by_position(values: Floats, positions: Sequence[float]) -> tuple[Floats, dict[str, Any]]:
    """The index of each value among a discrete actuator's positions, and the style of a heat map of those."""
    indices = np.interp(values, positions, np.arange(len(positions))).round()
    return indices, categories([number(position) for position in positions])


def surface(run: Run, channel: str) -> Chart:
    """A channel of the map as a surface that the reader can turn."""
    study = run.study
    trace = {
        "type": "surface",
        "x": listed(study.grid.speed_points),
        "y": listed(study.grid.torque_points),
        "z": _by_torque(study.grid, run.map.points[channel]),
        "colorscale": colour_scale(SETTINGS),
        "showscale": False,
        "hoverinfo": "none",
    }
    scene = {
        "xaxis": axis(study.map.speed),
        "yaxis": axis(study.map.torque),
        "zaxis": axis(channel),
        "aspectratio": SURFACE_ASPECT,
    }
    layout = {"scene": scene, "margin": dict.fromkeys("lrtb", 0)}
    return {"data": [trace], "layout": layout, "cells": True}


def _by_torque(grid: MapGrid, cells: Floats) -> Any:
    """The cells' values as Plotly wants them: a row for each torque."""
    return listed(cells.reshape(grid.shape).T, CELL_DIGITS)


def _marks_without_setting(run: Run) -> list[Trace]:
    grid = run.study.grid
    unreachable = run.map.unreachable & ~run.map.filled
    marks = [
        _marks(grid, run.map.empty, "x-thin", RED),
        _marks(grid, unreachable, "line-ne", GREY),
        _marks(grid, np.isin(np.arange(grid.size), run.result.outside_data), "circle-open", RED),
    ]
    return [trace for trace in marks if trace["x"]]


def _marks(grid: MapGrid, cells: Bools, symbol: str, colour: str) -> Trace:
    size = float(np.clip(MARKS_ACROSS / max(grid.shape), *MARK_SIZES))
    line = {"color": colour, "width": MARK_WIDTH}
    return {
        "type": "scatter",
        "mode": "markers",
        "hoverinfo": "skip",
        "x": listed(grid.speed[cells]),
        "y": listed(grid.torque[cells]),
        "marker": {"symbol": symbol, "size": size, "color": colour, "line": line},
    }
