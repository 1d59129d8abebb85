"""What later commands added to a run: the cycles driven with the maps, and the price of a limit."""

from collections.abc import Mapping
from typing import Any

from kennfeld import Run
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.parts import Badge, Figure, Section, Table
from kennfeld_plugins.report.words import NOTHING, change, number, with_unit


def verification(run: Run) -> Section | None:
    """The result of ``kennfeld verify``."""
    found = run.attachments.get("verify")
    if not found:
        return None
    driven = "Predicted" if found["predicted"] else "Measured"
    totals = [
        [cycle_name, name, *_verified(total, found["predicted"])]
        for cycle_name, cycle in found["cycles"].items()
        for name, total in cycle["totals"].items()
    ]
    headings = ["Cycle", "Total", ">Claimed", f">{driven}", ">Uncertainty", ">Change", ">Limit", "Unit", ""]
    drives = [[name, *_drive(cycle)] for name, cycle in found["cycles"].items()]
    torque = [f">{word}" for word in ("Torque error, mean", "RMS", "Largest", "Tolerance")]
    columns = ["Cycle", "Driven", *torque, "Unit", "Breaches", ">Not driven"]
    intro = (
        f"The cycles were driven with the maps interpolated as an ECU would, in {number(found['bench_hours'], 3)} "
        f"bench hours. The maps {'hold' if found['holds'] else 'do not hold'}{' in the model' * found['predicted']}."
    )
    drive = Table("Torque and breaches", columns, drives, " ".join(found["notes"]))
    return Section("Verification", intro, [Table("", headings, totals), drive])


def _verified(total: Mapping[str, Any], predicted: bool) -> list[str | Badge]:
    holds = Badge("predicted to hold") if predicted else Badge("holds", "good")
    return [
        number(total["claimed"]),
        number(total["measured"]),
        f"± {number(total['uncertainty'], 2)}",
        change(total["measured"], total["claimed"]),
        number(total["limit"]),
        total["unit"],
        "" if total["limit"] is None else holds if total["holds"] else Badge("exceeded", "bad"),
    ]


def _drive(cycle: Mapping[str, Any]) -> list[str]:
    error = cycle["torque_error"] or {}
    breaches = ", ".join(f"{name} for {number(seconds, 3)} s" for name, seconds in cycle["breaches"].items())
    return [
        cycle["mode"],
        *(number(error.get(key), 3) for key in ("mean", "rms", "max", "tolerance")),
        error.get("unit", ""),
        breaches or "none",
        f"{number(cycle['unmeasured_s'], 3)} s" if cycle["unmeasured_s"] else NOTHING,
    ]


def tradeoff(run: Run) -> Section | None:
    """The result of ``kennfeld tradeoff``."""
    found = run.attachments.get("tradeoff")
    if not found:
        return None
    x = with_unit(found["limit"], found["unit"])
    y = with_unit(run.study.objective.minimize, found["objective_unit"])
    known = [point for point in found["points"] if None not in (point["total"], point["objective"])]
    known.sort(key=lambda point: point["total"])
    front = charts.series(y, [p["total"] for p in known], [p["objective"] for p in known], "lines+markers")
    in_force = [
        charts.rule("x", total.limit)
        for cycle in run.study.cycles
        for total in cycle.totals
        if total.limit is not None and found["limit"] == f"{cycle.name}: {total.name}"
    ]
    chart = charts.plot([front], charts.axis(x), charts.axis(y), shapes=in_force, showlegend=False)
    rows = [[number(p["bound"]), number(p["total"]), number(p["objective"], 5), p["status"]] for p in found["points"]]
    return Section(
        "Trade-off",
        f"The least {run.study.objective.minimize} that the data allow under tighter and looser bounds on "
        f"{found['limit']}. These maps have not been confirmed on a bench.",
        [Table("The points", [">Bound", f">{x}", f">{y}", "Status"], rows, folded=True)],
        [Figure("The price of the limit", {"": chart}, "The dashed line is the study's limit." * bool(in_force))],
        columns=1,
    )
