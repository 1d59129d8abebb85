"""The top of a run's report: does the map comply, at what fuel and bench time, and what is not shown."""

from collections.abc import Iterator
from typing import Any

from kennfeld import Run
from kennfeld_plugins.report.parts import Badge, Meter, Summary, Table, Tile, Tone
from kennfeld_plugins.report.words import NOTHING, change, count, number, percent

SHORTFALLS: dict[str, tuple[Tone, str]] = {
    "incomplete": ("warn", "Some cells have no setting, so this map is not ready for an ECU."),
    "infeasible": ("bad", "No map within the limits and steps can be made from the data at hand."),
    "unconfirmed": ("warn", "The map has not been shown to keep every limit and step."),
}
PREDICTED = "These values come from a model fitted to data. None of them was measured on an engine."


def from_files(run: Run) -> bool:
    """Whether the map was selected from existing measurements, without a bench."""
    return run.finished and not run.result.bench_hours


def cell_statuses(run: Run) -> list[str]:
    """What stands behind each cell. A reading of a fitted model is a prediction, however steady."""
    statuses = run.map.status.tolist()
    if run.result.predicted:
        return ["predicted" if filled else status for status, filled in zip(statuses, run.map.filled, strict=True)]
    return statuses  # type: ignore[no-any-return]


def verdict(run: Run) -> Summary:
    """The summary of a run."""
    headline, tone, explanation = _headline(run)
    begun = run.finished or run.map.filled.any()
    unproven = [*run.result.unproven, *_caveats(run)] if begun else ["Everything: there is no map yet."]
    lists = {"What is unproven": unproven, "Notes": run.result.notes}
    return Summary(
        headline=headline,
        tone=tone,
        explanation=f"{explanation} {PREDICTED}" if run.result.predicted else explanation,
        tiles=[*_objective_tiles(run), _effort_tile(run), _cells_tile(run)],
        tables=[_limits(run)],
        lists=lists,
    )


def _headline(run: Run) -> tuple[str, Tone, str]:
    result = run.result
    if not run.finished:
        return "Unfinished", "plain", f"Everything below is provisional. {_last_word(run)}"
    if not result.compliant:
        return result.status.capitalize() + " (predicted)" * result.predicted, *SHORTFALLS[result.status]
    if not run.attachments.get("verify", {}).get("holds", True):
        explanation = "The map keeps its limits cell by cell, but it did not hold when the cycles were driven with it."
        return "Failed verification" + " (predicted)" * result.predicted, "bad", explanation
    holds = "Every reachable cell is filled, and every step and limit holds"
    if result.predicted:
        return "Predicted to comply", "plain", f"{holds} in the model."
    if from_files(run):
        return "Compliant on the data", "good", f"{holds} on the rows that were read from files."
    basis = "steady-state readings taken after the settings were chosen, with their uncertainty counted against the map"
    return "Compliant" + " in simulation" * result.simulated, "good", f"{holds} on {basis}."


def _last_word(run: Run) -> str:
    if not run.events:
        return "The run has only begun."
    last = run.events[-1]
    return f"The latest event, after {number(last.bench_hours, 3)} bench hours: {last.message}"


def _objective_tiles(run: Run) -> Iterator[Tile]:
    result, channel = run.result, run.study.objective.minimize
    for name, cycle in result.cycles.items():
        total, title = cycle.totals.get(channel), f"{channel} on {name}"
        if total is None or not run.map.filled.any():
            yield Tile(title, NOTHING, remark="no map yet")
            continue
        remarks = [f"± {number(total.uncertainty, 2)}"] if total.uncertainty else []
        if result.baseline and name in result.baseline:
            remarks.append(f"{change(total.value, result.baseline[name].totals[channel].value)} against the baseline")
        if result.empty_cells:
            remarks.append("empty cells count at their worst")
        yield Tile(title + _basis(run), number(total.value), total.unit, ", ".join(remarks))
    if not result.cycles:
        yield Tile(f"Objective: {channel}", number(result.objective), remark="weighted sum over the filled cells")


def _basis(run: Run) -> str:
    """A strategy's model fills cells too, until they are confirmed."""
    predicted = cell_statuses(run).count("predicted")
    return "" if not predicted else ", predicted" if predicted == run.map.filled.sum() else ", partly predicted"


def _effort_tile(run: Run) -> Tile:
    if from_files(run):
        rows = run.imported()
        return Tile(
            "Rows used", f"{run.study.admissible(rows).sum():,}", f"of {len(rows):,}", "from files; no bench time"
        )
    cap = run.study.strategy.max_bench_hours
    remark = f"of at most {number(cap)} h" if cap else "ramps, waits and confirmation included"
    return Tile(
        "Bench time" + ", simulated" * (run.result.simulated or run.result.predicted),
        number(run.result.bench_hours, 3),
        "h",
        remark,
    )


def _cells_tile(run: Run) -> Tile:
    statuses = cell_statuses(run)
    kinds = ("confirmed", "measured", "predicted", "unreachable", "empty")
    remark = ", ".join(f"{statuses.count(kind):,} {kind}" for kind in kinds if kind in statuses)
    filled = int(run.map.filled.sum())
    return Tile("Cells filled", f"{filled:,}", f"of {filled + int(run.map.empty.sum()):,} reachable", remark)


def _limits(run: Run) -> Table:
    rows = [
        [cycle_name, name, *_against_limit(total, run)]
        for cycle_name, cycle in run.result.cycles.items()
        for name, total in cycle.totals.items()
        if total.limit is not None and run.map.filled.any()
    ]
    caption = "The margin is what remains of the limit after the total and its uncertainty."
    if any(total.uncertainty for cycle in run.result.cycles.values() for total in cycle.totals.values()):
        caption += f" The uncertainty, hatched, is {run.study.strategy.sigmas:g} standard errors of the readings;"
        caption += " it does not cover a sensor's bias."
    if run.result.empty_cells:
        caption += " Empty cells count at the upper end of each channel's range."
    headings = ["Cycle", "Total", ">Value", ">Uncertainty", ">Limit", "Unit", "Share of the limit", ">Margin", ""]
    return Table("Limits", headings, rows, caption)


def _against_limit(total: Any, run: Run) -> list[str | Badge | Meter]:
    tone: Tone = "good" if total.holds else "warn" if total.value <= total.limit else "bad"
    word = {"good": "holds", "warn": "too close to tell", "bad": "exceeded"}[tone]
    if total.holds and (_basis(run) or not run.finished):
        tone, word = "plain", "predicted to hold" if _basis(run) else "holds so far"
    margin, scaled = total.limit - total.value - total.uncertainty, total.limit > 0 and total.value >= 0
    return [
        number(total.value),
        f"± {number(total.uncertainty, 2)}" if total.uncertainty else "not known",
        number(total.limit),
        total.unit,
        Meter(total.value / total.limit, tone, total.uncertainty / total.limit) if scaled else "",
        percent(margin / total.limit) if scaled else number(margin, 3),
        Badge(word, tone),
    ]


def _caveats(run: Run) -> Iterator[str]:
    """What even a compliant result leaves open."""
    if not run.map.filled.any():
        return
    if run.result.predicted:
        yield "Whether the real engine agrees with the model. Confirm the map on a bench before using it."
    elif run.result.simulated:
        yield "How a physical engine behaves: this run measured a simulated one."
    elif from_files(run):
        yield "No setting was confirmed on a bench. The best of many noisy rows tends to look better than it is."
    if run.study.map.placement == "cell":
        yield "A setting may stand anywhere in its cell, so the ECU's table can deliver less torque than its axis says."
    if "verify" in run.attachments:
        yield from run.attachments["verify"]["failures"]
    else:
        yield "The totals are sums over cells. The cycles have not been driven with the interpolated maps."
    for name, cycle in run.result.cycles.items():
        if cycle.outside_s.get("unreachable"):
            unreachable = count(run.result.unreachable_cells, "unreachable cell")
            yield f"{name} asks for {number(cycle.outside_s['unreachable'], 3)} s in some of the {unreachable}."
