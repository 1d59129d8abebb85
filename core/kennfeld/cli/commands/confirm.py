"""``kennfeld confirm``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import OutFolder, Overrides


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a fit.", show_default=False)],
    data: Annotated[list[Path], typer.Argument(metavar="DATA", help="Its test plan, filled in.", show_default=False)],
    out: OutFolder,
    overrides: Overrides = None,
) -> None:
    """Confirm a predicted map with the results of its test plan."""
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.confirm import confirm

    conclude(confirm(folder, data, out, overrides=overrides or ()))
