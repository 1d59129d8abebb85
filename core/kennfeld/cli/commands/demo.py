"""``kennfeld demo``."""

import itertools
from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides


def command(
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Default: a new kennfeld-demo folder.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Calibrate the built-in diesel for NEDC and Euro 5a."""
    from kennfeld.cli.progress import progress
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.templates import demo

    with progress() as show:
        finished = demo(out or _new_folder(), overrides=overrides or (), on_event=show)
    conclude(finished)


def _new_folder() -> Path:
    folder = Path("kennfeld-demo")
    numbers = itertools.count(2)
    while folder.exists():
        folder = Path(f"kennfeld-demo-{next(numbers)}")
    return folder
