"""How the run went: convergence, bench time, and what the guard had to stop."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kennfeld import Event, Points, Run
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Chart, Figure, Meter, Section, Table
from kennfeld_plugins.report.words import HOURS, count, label, number, percent

MOST_ROWS = 200
ACTIVITIES = {
    "baseline": "reading the existing calibration",
    "explore": "the planner's routes",
    "refine": "the refiners' measurements",
    "gaps": "the gap closer's trimming and readings",
    "confirm": "steady-state readings of the chosen map",
    "retreat": "backing away from a limit",
    "reference": "reading the reference point",
    "watch": "standing still while the computer thinks",
    "wait": "waiting for a doubtful sensor",
    "return": "coming back after an interruption",
    "park": "going to the safe point",
}


def convergence(run: Run) -> Section | None:
    """Where the bench hours went, and what each round gained."""
    total = sum(run.hours.values())
    if not total:
        return None
    by_size = sorted(run.hours.items(), key=lambda item: -item[1])
    rows: list[list[Any]] = [
        [
            activity,
            ACTIVITIES.get(activity, ""),
            number(hours, 3),
            percent(hours / total),
            Meter(hours / total, bounded=False),
        ]
        for activity, hours in by_size
    ]
    table = Table("Where the bench hours went", ["Activity", "", ">Hours", ">Share", ""], rows)
    intro = "Dots are the best map after each round, on the data so far. Diamonds are verdicts after a confirmation."
    return Section("Convergence", intro, [table], _progress(run), columns=3)


def _progress(run: Run) -> list[Figure]:
    events = [event for event in run.events if event.kind in ("round", "verdict")]
    if not events:
        return []
    phases = [event.bench_hours for event in run.events if event.kind == "phase" and event.bench_hours]
    lines = [charts.rule("x", hours, colour=charts.GREY) for hours in phases]
    x = charts.axis(HOURS, rangemode="tozero")

    def single(key: str, **y: Any) -> Chart:
        traces = _follow(events, key.replace("_", " "), lambda details: details.get(key), charts.BLUE)
        return charts.plot(traces, x, y, shapes=lines, showlegend=False)

    figures = [
        Figure("Objective", {"": single("objective")}, "A sum over the filled cells, so it grows as they fill."),
        Figure("Empty cells", {"": single("empty_cells", rangemode="tozero")}),
    ]
    traces = []
    for i, name in enumerate(dict.fromkeys(name for event in events for name in event.details.get("totals") or ())):
        traces += _follow(events, name, _total(name), charts.SERIES[i % len(charts.SERIES)])
    if traces:
        values = [value for trace in traces for value in trace["y"] if value is not None]
        y = {"type": "log"} if values and min(values) > 0 and max(values) > 5 else {}
        chart = charts.plot(traces, x, y, shapes=[*lines, charts.rule("y", 1)], showlegend=True)
        figures.append(Figure("Totals, as a share of their limits", {"": chart}))
    return figures


def _total(name: str) -> Callable[[Any], float | None]:
    return lambda details: (details.get("totals") or {}).get(name)


def _follow(events: Sequence[Event], name: str, pick: Callable[[Any], Any], colour: str) -> list[dict[str, Any]]:
    """One value through the run as a line, with a diamond at each verdict."""

    def trace(chosen: Sequence[Event], mode: str, marker: dict[str, Any], **style: Any) -> dict[str, Any]:
        hours, values = [event.bench_hours for event in chosen], [pick(event.details) for event in chosen]
        style |= {"marker": {**marker, "color": colour}, "legendgroup": charts.plain(name), "cliponaxis": False}
        return charts.series(name, hours, values, mode, **style)

    verdicts = [event for event in events if event.kind == "verdict"]
    return [
        trace(events, "lines+markers", {"size": 4}, line={"color": colour, "width": 1.6}),
        trace(verdicts, "markers", {"size": 8, "symbol": "diamond"}, showlegend=False),
    ]


def limit_events(run: Run, samples: Points) -> Section | None:
    """The moves that were given up at a limit, and the bench's faults."""
    if not len(samples):
        return None
    by_channel: dict[str, list[Event]] = {}
    for event in run.events:
        if event.kind == "limit":
            by_channel.setdefault(str(event.details.get("channel")), []).append(event)
    outside = int(np.count_nonzero(~run.study.admissible(samples)))
    moves = count(sum(map(len, by_channel.values())), "move") if by_channel else "no move"
    share = f"{outside:,} ({percent(outside / len(samples))})" if outside else "none"
    intro = f"The guard gave up {moves} at a limit. Of {count(len(samples), 'sample')}, {share} lay beyond one."
    headings = ["Channel", "Admissible range", ">Turned back early", ">Crossed", ">Lowest", ">Highest"]
    rows = [_limit_row(run, name, events, samples) for name, events in by_channel.items()]
    incidents = log("Faults and drift", [event for event in run.events if event.kind in ("fault", "drift")])
    return Section("Limit events", intro, [Table("", headings, rows), incidents], _timeline(run, by_channel), 1)


def _limit_row(run: Run, name: str, events: Sequence[Event], samples: Points) -> list[str]:
    early = sum(bool(event.details.get("early")) for event in events)
    counts = [f"{early:,}", f"{len(events) - early:,}"]
    if name not in run.study.channels:
        return [name, "", *counts, "", ""]
    span = " to ".join(map(number, run.study.channels[name].range))
    return [label(run.study, name), span, *counts, number(samples[name].min()), number(samples[name].max())]


def _timeline(run: Run, by_channel: dict[str, list[Event]]) -> list[Figure]:
    traces = [
        charts.series(
            name,
            [0, *(event.bench_hours for event in events), run.result.bench_hours],
            [*range(len(events) + 1), len(events)],
            line={"shape": "hv", "width": 1.6},
        )
        for name, events in by_channel.items()
    ]
    chart = charts.plot(traces, charts.axis(HOURS), {"rangemode": "tozero"}, showlegend=True, height=260)
    return [Figure("Moves given up so far", {"": chart})] if traces else []


def log(title: str, events: Sequence[Event], *, folded: bool = False) -> Table:
    """The latest of some events as a table."""
    rows = [[f"{event.bench_hours:.2f}", event.kind, event.message[:400]] for event in events[-MOST_ROWS:]]
    caption = f"The last {MOST_ROWS} of {len(events):,}; run.sqlite holds all." if len(events) > MOST_ROWS else ""
    return Table(title, [">Hour", "Kind", "What happened"], rows, caption, folded)
