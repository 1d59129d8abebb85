"""``kennfeld tradeoff``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kennfeld.cli.options import Overrides


def command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR|STUDY", help="A run's folder, or a study.", show_default=False)
    ],
    data: Annotated[list[Path] | None, typer.Argument(metavar="DATA", help="A study's measurement files.")] = None,
    limit: Annotated[str | None, typer.Option(metavar="NAME", help='The limit to vary: nox, or "nedc: nox".')] = None,
    points: Annotated[
        int, typer.Option(metavar="N", help="How many bounds to spread from the cleanest map to the most frugal.")
    ] = 9,
    bound: Annotated[
        list[float] | None,
        typer.Option(metavar="VALUE", help="Try this bound, in the limit's unit, instead. May be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. Default for a run: DIR/tradeoff.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Show what a tighter or looser limit costs in fuel."""
    from kennfeld.tasks.tradeoff import FRONT_NAME, tradeoff

    rows = tradeoff(
        source,
        data or (),
        limit=limit,
        bounds=bound or points,
        out=out,
        overrides=overrides or (),
        progress=lambda line: typer.echo(line, err=True),
    )
    print(*_table(rows), sep="\n")
    caveat = "These maps have not been confirmed on a bench."
    if any(row["predicted_cells"] for row in rows):
        caveat += " Some of their cells are predicted by a model."
    folder = out or source / "tradeoff"
    print(f"\n{caveat}\nResults: {folder / FRONT_NAME}")


def _table(rows: list[dict[str, Any]]) -> list[str]:
    from kennfeld.cli.summary import aligned

    first = rows[0]
    headings = {
        "bound": "Bound",
        "total": f"{first['limit']} {first['unit']}",
        "fuel": f"Fuel {first['fuel_unit']}",
        "empty_cells": "Empty cells",
        "status": "Status",
        "map": "Map",
    }
    table = [list(headings.values())]
    for row in rows:
        table.append([_shown(row[key]) for key in headings])
    return aligned(table, "")


def _shown(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.5g}" if isinstance(value, float) else str(value)
