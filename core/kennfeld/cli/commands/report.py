"""``kennfeld report``."""

from pathlib import Path
from time import sleep, strftime
from typing import Annotated

import typer

from kennfeld.cli.options import RunFolder

_SHORTEST_WAIT_S = 0.1


def command(
    folder: RunFolder,
    against: Annotated[Path | None, typer.Option(metavar="DIR", help="Another run to compare with.")] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Keep the report fresh until the run ends.")] = False,
    every_s: Annotated[
        float, typer.Option(metavar="SECONDS", min=_SHORTEST_WAIT_S, help="The time between rewrites with --follow.")
    ] = 20,
    format: Annotated[str, typer.Option(metavar="NAME", help="The reporter plugin.")] = "html",
) -> None:
    """Write report.html, also while the run is going on."""
    from kennfeld.store.folder import is_running
    from kennfeld.tasks.report import report

    try:
        while follow and folder.is_dir() and is_running(folder):
            path = report(folder, against=against, format=format, reload_s=every_s)
            typer.echo(f"{strftime('%H:%M:%S')} refreshed {path}", err=True)
            sleep(every_s)
    except KeyboardInterrupt:
        pass  # The way to stop following. The page is written once more, so that it stops reloading.
    typer.echo(f"Wrote {report(folder, against=against, format=format)}")
