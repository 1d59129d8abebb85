"""The verdict on standard output."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NoReturn

import typer

from kennfeld.records.result import CycleResult, Result, TotalResult
from kennfeld.store.run import Run


def conclude(run: Run) -> NoReturn:
    """Print the summary, and exit with 0 if the map is compliant and 1 if not."""
    print(*_lines(run), sep="\n")
    raise typer.Exit(0 if run.result.compliant else 1)


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Rows as lines with their columns under each other."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [(indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _lines(run: Run) -> Iterator[str]:
    result, statuses = run.result, run.map.status.tolist()
    basis = " (predicted by a model, not measured)" if result.predicted else " (in simulation)" * result.simulated
    yield f"Status: {result.status}{basis}"
    yield from (f"  {reason}" for reason in result.unproven)
    for name, cycle in result.cycles.items():
        yield ""
        yield from _cycle_lines(name, cycle, result)
    yield ""
    rows = [("Cells", ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses))))]
    if result.objective is not None:
        bound = "" if result.bound is None else f" (lower bound on these data: {result.bound:.7g})"
        rows.append(("Objective", f"{result.objective:.7g}{bound}"))
    if run.hours:
        spent = ", ".join(f"{activity} {hours:.2f}" for activity, hours in run.hours.items() if hours >= 0.005)
        rows.append(("Bench hours", f"{result.bench_hours:.2f} ({spent})"))
    rows.append(("Results", f"{run.folder} (map.csv, result.json, report.html)"))
    yield from aligned(rows, "")
    yield from (["", *result.notes] if result.notes else ())
    yield from warning_lines(result.warnings)


def warning_lines(warnings: Sequence[str]) -> list[str]:
    """Warnings, set apart from what comes before them."""
    return ["", *(f"Warning: {warning}" for warning in warnings)] if warnings else []


def _cycle_lines(name: str, cycle: CycleResult, result: Result) -> Iterator[str]:
    yield f"Cycle {name}" + (f", {cycle.distance_km:.2f} km" if cycle.distance_km else "")
    before = (result.baseline or {}).get(name)
    yield from aligned(
        [_row(key, total, before.totals[key] if before else None) for key, total in cycle.totals.items()]
    )
    yield from (f"  {line}" for line in outside(cycle.outside_s))


def outside(seconds: Mapping[str, float]) -> list[str]:
    """A line on a cycle's time outside the map, if it has any."""
    causes = [f"{spent:.0f} s {cause.replace('_', ' ')}" for cause, spent in seconds.items() if spent]
    return [f"outside the map: {', '.join(causes)}"] if causes else []


def _row(name: str, total: TotalResult, before: TotalResult | None) -> list[str]:
    spread = f" +/- {total.uncertainty:.2g}" if total.uncertainty else ""
    limit = ["", ""] if total.limit is None else [f"limit {total.limit:g}", "ok" if total.holds else "EXCEEDED"]
    return [name, f"{total.value:.4g}{spread} {total.unit}", *limit, f"baseline {before.value:.4g}" if before else ""]
