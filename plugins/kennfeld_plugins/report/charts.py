"""Plotly's chart descriptions, as plain values: its Python classes would take longer than the rest of the report."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kennfeld import Floats, Run, Study
from kennfeld_plugins.report.parts import Chart
from kennfeld_plugins.report.words import label, number

INK, BLUE, GREEN, AMBER, RED, GREY = "#1c2733", "#2463a8", "#1b7a4b", "#c27a0e", "#b9372c", "#8894a0"
SETTINGS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
AMOUNTS = ("#fff3c9", "#fdc46b", "#f2803b", "#c9372c", "#6b0f2b")
COUNTS = ("#dbe9f6", "#9cc3e4", "#4f94cd", "#2463a8", "#0c2f5e")
CONTRAST = ("#2463a8", "#9cc3e4", "#f7f7f4", "#f2a582", "#b9372c")
SERIES = (BLUE, AMBER, GREEN, "#8456b0", "#1f9bb0", "#c2528b", INK)
MOST_POINTS = 1500
"""A series is thinned to this length, so that the page's size does not grow with the run's."""


def plain(text: str) -> str:
    """Text that Plotly shows as it is. It would follow tags in it, and fill in ``%{...}``."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def listed(values: ArrayLike, digits: int = 6) -> Any:
    """An array as short JSON values, with None where it is not finite."""
    array = np.asarray(values, float)
    if array.ndim > 1:
        return [listed(row, digits) for row in array]
    short = (float(f"{value:.{digits}g}") for value in array.tolist())
    return [int(v) if v.is_integer() and abs(v) < 1e9 else v if v - v == 0 else None for v in short]


def thinned(length: int) -> Any:
    """At most `MOST_POINTS` evenly spread indices, the first and the last among them."""
    return np.linspace(0, length - 1, min(length, MOST_POINTS)).round().astype(int)


def axis(title: str, **more: Any) -> dict[str, Any]:
    """An axis with a title."""
    return {"title": {"text": plain(title)}, **more}


def series(name: str, x: ArrayLike, y: ArrayLike, mode: str = "lines", **style: Any) -> dict[str, Any]:
    """A line or a cloud of points."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    keep = thinned(len(x))
    return {"type": "scatter", "name": plain(name), "x": listed(x[keep]), "y": listed(y[keep]), "mode": mode, **style}


def rule(direction: str, at: float, text: str = "", colour: str = RED) -> dict[str, Any]:
    """A dashed line across a chart, where ``direction`` (x or y) equals ``at``."""
    other = "y" if direction == "x" else "x"
    place = {f"{direction}0": at, f"{direction}1": at, f"{other}0": 0, f"{other}1": 1, f"{other}ref": "paper"}
    words = {"text": plain(text), "textposition": "end", "font": {"size": 11, "color": colour}, "yanchor": "bottom"}
    return {"type": "line", **place, "line": {"color": colour, "width": 1.2, "dash": "dash"}, "label": words}


def plot(traces: Sequence[Mapping[str, Any]], x: Mapping[str, Any], y: Mapping[str, Any], **layout: Any) -> Chart:
    """Traces on two axes."""
    return {"data": list(traces), "layout": {"xaxis": x, "yaxis": y, **layout}}


def colours(palette: Sequence[str]) -> list[list[Any]]:
    """A palette as Plotly's colour scale."""
    return [[i / (len(palette) - 1), colour] for i, colour in enumerate(palette)]


def log_scale(values: Floats) -> tuple[Floats, dict[str, Any]]:
    """The logarithms of the positive values, and a colour bar that is labelled with the values themselves."""
    logs = np.log10(np.where(values > 0, values, np.nan))
    known = logs[np.isfinite(logs)]
    if not known.size:
        return logs, {}
    low, high = known.min(), known.max()
    decades = np.arange(np.floor(low), np.ceil(high) + 1)
    ticks = np.log10(np.outer(10**decades, [1] if high - low > 2.5 else [1, 2, 5]).ravel())
    if np.count_nonzero((ticks >= low) & (ticks <= high)) < 2:
        ticks = np.unique(np.linspace(low, high, 4))
    return logs, {"colorbar": {"tickvals": listed(ticks), "ticktext": [number(10**tick, 3) for tick in ticks]}}


def field(study: Study, traces: Sequence[Mapping[str, Any]]) -> Chart:
    """Traces on the operation field."""
    grid, flat = study.grid, {"showgrid": False, "zeroline": False}
    x = axis(label(study, study.map.speed), range=listed(grid.speed_edges[[0, -1]]), **flat)
    y = axis(label(study, study.map.torque), range=listed(grid.torque_edges[[0, -1]]), **flat)
    return plot(traces, x, y, showlegend=False)


def heat_map(run: Run, values: ArrayLike, palette: Sequence[str], *, log: bool = False, **style: Any) -> Chart:
    """One value for each cell. The page shows it on hover, with the cell's measurement."""
    grid, cells = run.study.grid, np.asarray(values, float)
    if log:
        cells, bar = log_scale(cells)
        style = {**bar, "meta": "log", **style}
    trace = {
        "type": "heatmap",
        "x": listed(grid.speed_edges),
        "y": listed(grid.torque_edges),
        "z": listed(cells.reshape(grid.shape).T, 5),
        "colorscale": colours(palette),
        "showscale": bool(np.isfinite(cells).any()),
        "hoverinfo": "none",
        **style,
    }
    return {**field(run.study, [trace, *_marks(run)]), "cells": True}


def _marks(run: Run) -> list[dict[str, Any]]:
    grid = run.study.grid
    size = float(np.clip(110 / max(grid.shape), 2, 9))
    kinds = ((run.map.empty, "x-thin", RED), (run.map.unreachable & ~run.map.filled, "line-ne", GREY))
    return [
        {
            "type": "scatter",
            "mode": "markers",
            "hoverinfo": "skip",
            "x": listed(grid.speed[cells]),
            "y": listed(grid.torque[cells]),
            "marker": {"symbol": symbol, "size": size, "line": {"color": colour, "width": 1.3}},
        }
        for cells, symbol, colour in kinds
        if cells.any()
    ]


def surface(run: Run, channel: str) -> Chart:
    """A channel of the map as a surface that the reader can turn."""
    study, grid = run.study, run.study.grid
    trace = {
        "type": "surface",
        "x": listed(grid.speed_points),
        "y": listed(grid.torque_points),
        "z": listed(run.map.points[channel].reshape(grid.shape).T, 5),
        "colorscale": colours(SETTINGS),
        "showscale": False,
        "hoverinfo": "none",
    }
    names = {"xaxis": study.map.speed, "yaxis": study.map.torque, "zaxis": channel}
    scene = {key: axis(name) for key, name in names.items()} | {"aspectratio": {"x": 1.15, "y": 1.15, "z": 0.7}}
    return {"data": [trace], "layout": {"scene": scene, "margin": dict.fromkeys("lrtb", 0)}, "cells": True}
