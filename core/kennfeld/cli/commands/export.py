"""``kennfeld export``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides, RunFolder


def command(
    folder: RunFolder,
    format: Annotated[str, typer.Option(help="dcm, cdfx, csv or mat for the maps; csv or mf4 for the measurements.")],
    out: Annotated[Path, typer.Option(help="The file to write.")],
    force: Annotated[
        bool, typer.Option("--force", help="Export maps that are not compliant or are predicted, marked as such.")
    ] = False,
    measurements: Annotated[bool, typer.Option("--measurements", help="Write every sample, not the maps.")] = False,
    readings: Annotated[bool, typer.Option("--readings", help="Write only the steady-state readings.")] = False,
    speed_axis: Annotated[
        str | None, typer.Option(metavar="x|y", help="The ECU's speed axis: as in the baseline, or else x.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write the maps for a calibration tool, or the measurements."""
    from kennfeld.tasks.export import export

    written = export(
        folder,
        format,
        out,
        force=force,
        content="readings" if readings else "measurements" if measurements else None,
        speed_axis=speed_axis,
        overrides=overrides or (),
    )
    typer.echo(f"Wrote {written}")
