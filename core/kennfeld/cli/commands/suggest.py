"""``kennfeld suggest``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides, StudyPath


def command(
    study: StudyPath,
    out: Annotated[Path, typer.Option("--out", metavar="FILE", help="A new CSV file for the test plan.")],
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="DATA", help="The measurement files so far.", show_default=False)
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="The most settings in the plan: 30, or all cells of --map.")
    ] = None,
    of_map: Annotated[
        Path | None, typer.Option("--map", metavar="DIR", help="Plan the cells of this fit's map, to confirm them.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the next points worth measuring, or a predicted map, as a test plan."""
    from kennfeld.tasks.suggest import suggest

    settings, notes = suggest(study, data or (), out, count=count, of_map=of_map, overrides=overrides or ())
    print(f"Wrote {len(settings)} settings to {out}.", *notes, sep="\n")
    taker = f"`kennfeld confirm {of_map}`" if of_map else "`fit`, `optimize` or `suggest`"
    print(f"Measure them in this order, fill in the empty columns, and give the file to {taker} as data.")
