"""Arguments and options that several commands share."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study's TOML file.", show_default=False)]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.", show_default=False)]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="A new folder for the results.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a study key, such as seed=2.")
]
Arm = Annotated[bool, typer.Option("--arm", help="Allow real hardware to move without asking.")]


def arming(arm: bool) -> bool | Callable[[], bool]:
    """What to pass as ``arm``: the flag, or a question if somebody is there to answer it."""
    if arm or not sys.stdin or not sys.stdin.isatty():
        return arm
    return lambda: typer.confirm("This moves a real engine. Is the bench ready?", default=False, err=True)
