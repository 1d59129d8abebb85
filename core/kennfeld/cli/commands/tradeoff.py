"""``kennfeld tradeoff``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kennfeld.cli.options import Overrides


def command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR|STUDY", help="A run's folder, or a study.", show_default=False)
    ],
    data: Annotated[list[Path] | None, typer.Argument(metavar="[DATA...]", help="A study's measurement files.")] = None,
    limit: Annotated[str | None, typer.Option(metavar="NAME", help='The limit to vary: nox, or "nedc: nox".')] = None,
    points: Annotated[
        int, typer.Option(help="How many bounds to spread from the cleanest map to the most frugal.")
    ] = 9,
    bound: Annotated[list[float] | None, typer.Option(help="Try this bound instead. May be repeated.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. For a run: DIR/tradeoff.")] = None,
    overrides: Overrides = None,
) -> None:
    """Show what tighter and looser bounds on one limit cost in fuel."""
    import logging

    from kennfeld.cli.summary import aligned
    from kennfeld.tasks.tradeoff import FRONT_NAME, tradeoff

    log, progress = logging.getLogger("kennfeld"), logging.StreamHandler()
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    try:
        rows = tradeoff(source, data or (), limit=limit, bounds=bound or points, out=out, overrides=overrides or ())
    finally:
        log.removeHandler(progress)
        log.setLevel(logging.NOTSET)
    first = rows[0]
    heading = [
        "Bound",
        f"{first['limit']} {first['unit']}",
        f"Fuel {first['fuel_unit']}",
        "Empty cells",
        "Status",
        "Map",
    ]
    keys = ("bound", "total", "fuel", "empty_cells", "status", "map")
    print(*aligned([heading, *([_shown(row[key]) for key in keys] for row in rows)], ""), sep="\n")
    predicted = " Some of their cells are predicted by a model." * any(row["predicted_cells"] for row in rows)
    print(f"\nThese maps have not been confirmed on a bench.{predicted}")
    print(f"Results: {(out or source / 'tradeoff') / FRONT_NAME}")


def _shown(value: Any) -> str:
    return "-" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
