"""The report of an experiment: medians and spread over the seeds, then every run."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kennfeld import Comparison
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Badge, Chart, Detailed, Figure, Section, Summary, Table, Tile, Tone
from kennfeld_plugins.report.words import HOURS, NOTHING, count, number

TONES: dict[str, Tone] = {"compliant": "good", "failed": "bad", "infeasible": "bad", "pending": "plain"}


def summary(comparison: Comparison) -> Summary:
    """How many runs ended how, and the medians of each case."""
    outcomes, cases = comparison.outcomes, comparison.cases
    statuses = Counter(outcome.status for outcome in outcomes)
    ended = len(outcomes) - statuses["failed"] - statuses["pending"]
    predicted = dict.fromkeys(outcome.case for outcome in outcomes if outcome.predicted)
    return Summary(
        headline=f"{ended:,} of {count(len(outcomes), 'run')} ended with a result",
        tone="plain" if ended == len(outcomes) else "warn",
        explanation="Bench time and totals are those that each run claims for itself. Scores are the experiment's own.",
        tiles=[Tile("Cases", f"{len(cases):,}"), *(Tile(s.capitalize(), f"{n:,}") for s, n in statuses.most_common())],
        tables=[_medians(comparison)],
        lists={
            "Failures": [f"{o.case}, seed {o.seed}: {o.error}" for o in outcomes if o.error],
            "Predicted by a model, not measured on an engine": list(predicted),
        },
    )


def _medians(comparison: Comparison) -> Table:
    cases, figures = comparison.cases, comparison.figures
    rows = [[_compliant(runs), *(_median(comparison.spread(case, f)) for f in figures)] for case, runs in cases.items()]
    sides, tops = list(cases), ["Compliant", *figures]
    if len(figures) > max(len(cases), 7):  # The longer side runs down the page.
        sides, tops, rows = tops, sides, [list(column) for column in zip(*rows, strict=True)]
    caption = "Under each median, the quartiles. Runs that are not compliant count too; those that failed do not."
    if len({outcome.placement for outcome in comparison.outcomes} - {""}) > 1:
        loose = "; ".join(case for case, runs in cases.items() if any(o.placement == "cell" for o in runs))
        caption += (
            f" Totals are not comparable between placements: settings may stand anywhere in their cells in {loose},"
        )
        caption += " which flatters fuel and emissions."
    body = [[side, *row] for side, row in zip(sides, rows, strict=True)]
    return Table("Medians over the seeds", ["", *(f">{top}" for top in tops)], body, caption)


def _compliant(runs: list[Any]) -> Badge:
    amount = sum(outcome.status == "compliant" for outcome in runs)
    return Badge(f"{amount} of {len(runs)}", "good" if amount == len(runs) else "warn" if amount else "bad")


def _median(spread: dict[str, float]) -> str | Detailed:
    if not spread:
        return NOTHING
    quartiles = f"{number(spread['q1'])} to {number(spread['q3'])}" if spread["q1"] < spread["q3"] else ""
    return Detailed(number(spread["median"]), quartiles)


def spreads(comparison: Comparison) -> Section | None:
    """A chart for each figure that varies, with every seed of every case."""
    figures = []
    for name in comparison.figures:
        values = [outcome.figures[name] for outcome in comparison.outcomes if name in outcome.figures]
        if min(values) < max(values):
            against = {"Against bench time": _against_time(comparison, name)} if name != HOURS else {}
            figures.append(Figure(name, {"By case": _spread(comparison, name), **against}))
    intro = "Each dot is a run, hollow if it is not compliant. The box spans the quartiles, with a line at the median."
    return Section("Spread", intro, figures=figures) if figures else None


def _spread(comparison: Comparison, figure: str) -> Chart:
    cases, traces, shapes = _having(comparison, figure), [], []
    for row, (case, runs) in enumerate(cases.items()):
        spread, edges = comparison.spread(case, figure), {"y0": row - 0.3, "y1": row + 0.3, "layer": "below"}
        box = {"type": "rect", "x0": spread["q1"], "x1": spread["q3"], "fillcolor": "#dbe9f6", "line": {"width": 0}}
        middle = {"type": "line", "x0": spread["median"], "x1": spread["median"], "line": {"color": charts.INK}}
        shapes += [box | edges, middle | edges]
        for limit in {outcome.limits[figure] for outcome in runs if figure in outcome.limits}:
            shapes.append(charts.rule("x", limit) | {"yref": "y", "y0": row - 0.5, "y1": row + 0.5})
        rows = row + np.linspace(-0.2, 0.2, len(runs) + 2)[1:-1]
        traces.append(_dots(runs, [o.figures[figure] for o in runs], rows, "x+text", color=charts.BLUE))
    y = {"tickvals": list(range(len(cases))), "ticktext": [charts.plain(case) for case in cases]}
    y |= {"range": [len(cases) - 0.5, -0.5], "showgrid": False, "zeroline": False}
    return charts.plot(traces, _scale(traces, "x"), y, shapes=shapes, showlegend=False, height=_height(comparison))


def _against_time(comparison: Comparison, figure: str) -> Chart:
    traces = [
        _dots(runs, [o.figures[HOURS] for o in runs], [o.figures[figure] for o in runs], "all")
        for runs in _having(comparison, figure).values()
    ]
    x = charts.axis(HOURS, **_scale(traces, "x"))
    return charts.plot(traces, x, _scale(traces, "y"), showlegend=True, height=_height(comparison))


def _having(comparison: Comparison, figure: str) -> dict[str, list[Any]]:
    cases = {case: [o for o in runs if figure in o.figures] for case, runs in comparison.cases.items()}
    return {case: runs for case, runs in cases.items() if runs}


def _dots(runs: list[Any], x: ArrayLike, y: ArrayLike, hover: str, **marker: Any) -> dict[str, Any]:
    marker |= {"size": 7, "symbol": ["circle" if outcome.status == "compliant" else "circle-open" for outcome in runs]}
    texts = [f"seed {outcome.seed}, {outcome.status}" for outcome in runs]
    return charts.series(runs[0].case, x, y, "markers", text=texts, marker=marker, hoverinfo=hover)


def _scale(traces: list[dict[str, Any]], direction: str) -> dict[str, Any]:
    values = [value for trace in traces for value in trace[direction]]
    return {"type": "log"} if 0 < 30 * min(values) < max(values) else {}


def _height(comparison: Comparison) -> int:
    return max(220, 60 + 42 * len(comparison.cases))


def runs(comparison: Comparison) -> Section:
    """Every run, with a link to its own report."""
    rows = [
        [
            outcome.case if outcome.status in ("failed", "pending") else _link(outcome),
            str(outcome.seed),
            Badge(outcome.status + ", predicted" * outcome.predicted, TONES.get(outcome.status, "warn")),
            *(number(outcome.figures.get(figure)) for figure in comparison.figures),
        ]
        for outcome in comparison.outcomes
    ]
    headings = ["Case", ">Seed", "Status", *(f">{figure}" for figure in comparison.figures)]
    intro = "The rows of results.csv. The links lead to each run's report, in the folder beside this page."
    return Section("Runs", intro, [Table("", headings, rows)])


def _link(outcome: Any) -> Badge:
    return Badge(outcome.case, link=f"{outcome.folder}/report.html")
