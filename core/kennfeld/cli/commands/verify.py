"""``kennfeld verify``."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer

from kennfeld.cli.options import Arm, Overrides, RunFolder, arming


def command(
    folder: RunFolder,
    points: Annotated[
        int, typer.Option(metavar="N", help="The most readings for a cycle that is driven point by point.")
    ] = 400,
    steady: Annotated[
        bool, typer.Option("--steady", help="Go point by point even if the rates allow real time.")
    ] = False,
    overrides: Overrides = None,
    arm: Arm = False,
) -> None:
    """Drive the cycles on the oracle with the interpolated maps."""
    from kennfeld.cli.progress import progress
    from kennfeld.tasks.verify import verify

    with progress() as show:
        run = verify(folder, overrides=overrides or (), arm=arming(arm), points=points, steady=steady, on_event=show)
    found = run.attachments["verify"]
    model = " (on a model, not on an engine)" * found["predicted"]
    print(f"Verification: {'holds' if found['holds'] else 'FAILED'}{model}", *found["failures"], sep="\n  ")
    for name, cycle in found["cycles"].items():
        print("", *_cycle_lines(name, cycle), sep="\n")
    print(f"\nBench hours  {found['bench_hours']:.2f}\nResults      {folder / found['folder'] / 'verify.json'}")
    if found["notes"]:
        print("", *found["notes"], sep="\n")
    raise typer.Exit(0 if found["holds"] else 1)


def _cycle_lines(name: str, cycle: Mapping[str, Any]) -> Iterator[str]:
    from kennfeld.cli.summary import aligned

    yield f"Cycle {name}, {cycle['mode']}, {cycle['points']} points"
    rows = [["", "claimed", "measured", "limit", "", ""]]
    for key, total in cycle["totals"].items():
        measured = f"{total['measured']:.4g} +/- {total['uncertainty']:.2g}"
        limit, verdict = (
            ("", "") if total["limit"] is None else (f"{total['limit']:g}", "ok" if total["holds"] else "EXCEEDED")
        )
        rows.append([key, f"{total['claimed']:.4g}", measured, limit, total["unit"], verdict])
    yield from aligned(rows)
    if error := cycle["torque_error"]:
        figures = ", ".join(f"{key} {error[key]:.3g}" for key in ("mean", "rms", "max", "tolerance"))
        yield f"  torque error: {figures} {error['unit']}".rstrip()
    yield "  breaches: " + (", ".join(f"{key} {seconds:g} s" for key, seconds in cycle["breaches"].items()) or "none")
