"""``kennfeld fit``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import OutFolder, Overrides, StudyPath


def command(
    study: StudyPath,
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA", help="Measurement files, or folders of runs.", show_default=False)
    ],
    out: OutFolder,
    overrides: Overrides = None,
) -> None:
    """Fit models to existing measurements, and predict complete maps."""
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.fit import fit

    conclude(fit(study, data, out, overrides=overrides or ()))
