"""``kennfeld init``."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    template: Annotated[str, typer.Argument(metavar="TEMPLATE", help="diesel, petrol, function or data.")] = "diesel",
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """Write a commented study to start from."""
    from kennfeld.tasks.templates import init

    study = init(template, out)
    print(f"The study is {study}. Its comments say what to change; `kennfeld check {study}` validates it.")
