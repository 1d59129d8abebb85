"""``kennfeld optimize``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import OutFolder, Overrides, StudyPath


def command(
    study: StudyPath,
    data: Annotated[list[Path], typer.Argument(metavar="DATA", help="Measurement files.", show_default=False)],
    out: OutFolder,
    overrides: Overrides = None,
) -> None:
    """Select a map from existing measurements."""
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.optimize import optimize

    conclude(optimize(study, data, out, overrides=overrides or ()))
