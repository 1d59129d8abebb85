"""The report of an experiment: medians and spread over the seeds, then every run."""

from collections import Counter
from typing import Any

import numpy as np

from kennfeld import Comparison
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Badge, Chart, Figure, Section, Summary, Table, Tile, Tone
from kennfeld_plugins.report.words import NOTHING, count, number

TONES: dict[str, Tone] = {"compliant": "good", "failed": "bad", "infeasible": "bad", "pending": "plain"}


def summary(comparison: Comparison) -> Summary:
    """How many runs ended how, and the medians of each case."""
    outcomes, cases = comparison.outcomes, comparison.cases
    statuses = Counter(outcome.status for outcome in outcomes)
    ended = len(outcomes) - statuses["failed"] - statuses["pending"]
    rows = [
        [case, _compliant(runs), *(_median(comparison.spread(case, figure)) for figure in comparison.figures)]
        for case, runs in cases.items()
    ]
    headings = ["Case", "Compliant", *(f">{figure}" for figure in comparison.figures)]
    caption = "Under each median, the quartiles. Runs that are not compliant count too; those that failed do not."
    predicted = dict.fromkeys(outcome.case for outcome in outcomes if outcome.predicted)
    return Summary(
        headline=f"{ended:,} of {count(len(outcomes), 'run')} ended with a result",
        tone="plain" if ended == len(outcomes) else "warn",
        explanation="Bench time and totals are those that each run claims for itself. Scores are the experiment's own.",
        tiles=[Tile("Cases", f"{len(cases):,}"), *(Tile(s.capitalize(), f"{n:,}") for s, n in statuses.most_common())],
        tables=[Table("Medians over the seeds", headings, rows, caption)],
        lists={
            "Failures": [f"{o.case}, seed {o.seed}: {o.error}" for o in outcomes if o.error],
            "Predicted by a model, not measured on an engine": list(predicted),
        },
    )


def _compliant(runs: list[Any]) -> Badge:
    amount = sum(outcome.status == "compliant" for outcome in runs)
    return Badge(f"{amount} of {len(runs)}", "good" if amount == len(runs) else "warn" if amount else "bad")


def _median(spread: dict[str, float]) -> str:
    if not spread:
        return NOTHING
    quartiles = f"\n{number(spread['q1'])} to {number(spread['q3'])}" if spread["q1"] < spread["q3"] else ""
    return number(spread["median"]) + quartiles


def spreads(comparison: Comparison) -> Section | None:
    """A chart for each figure, with every seed of every case."""
    figures = [Figure(name, {"": _spread(comparison, name)}) for name in comparison.figures]
    intro = "Each dot is a run, hollow if it is not compliant. The box spans the quartiles, with a line at the median."
    return Section("Spread", intro, figures=figures) if figures else None


def _spread(comparison: Comparison, figure: str) -> Chart:
    cases = {case: [o for o in runs if figure in o.figures] for case, runs in comparison.cases.items()}
    cases = {case: runs for case, runs in cases.items() if runs}
    traces, shapes = [], []
    for row, (case, runs) in enumerate(cases.items()):
        spread, edges = comparison.spread(case, figure), {"y0": row - 0.3, "y1": row + 0.3, "layer": "below"}
        box = {"type": "rect", "x0": spread["q1"], "x1": spread["q3"], "fillcolor": "#dbe9f6", "line": {"width": 0}}
        middle = {"type": "line", "x0": spread["median"], "x1": spread["median"], "line": {"color": charts.INK}}
        shapes += [box | edges, middle | edges]
        for limit in {outcome.limits[figure] for outcome in runs if figure in outcome.limits}:
            shapes.append(charts.rule("x", limit) | {"yref": "y", "y0": row - 0.5, "y1": row + 0.5})
        symbols = ["circle" if outcome.status == "compliant" else "circle-open" for outcome in runs]
        style = {"marker": {"color": charts.BLUE, "size": 7, "symbol": symbols}, "hoverinfo": "x+text"}
        rows = row + np.linspace(-0.2, 0.2, len(runs) + 2)[1:-1]
        texts = [f"seed {outcome.seed}, {outcome.status}" for outcome in runs]
        traces.append(charts.series(case, [o.figures[figure] for o in runs], rows, "markers", text=texts, **style))
    values = [outcome.figures[figure] for runs in cases.values() for outcome in runs]
    x = {"type": "log"} if 0 < 30 * min(values) < max(values) else {}
    y = {"tickvals": list(range(len(cases))), "ticktext": [charts.plain(case) for case in cases]}
    y |= {"range": [len(cases) - 0.5, -0.5], "showgrid": False, "zeroline": False}
    return charts.plot(traces, x, y, shapes=shapes, showlegend=False, height=60 + 42 * len(cases))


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
