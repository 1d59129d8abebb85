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
    from kennfeld.cli.summary import aligned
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
