"""``kennfeld init``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides


def command(
    template: Annotated[
        str | None, typer.Argument(metavar="TEMPLATE", help="diesel (default), petrol, function or data.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to write it.")] = Path(),
    from_file: Annotated[
        Path | None, typer.Option("--from", metavar="FILE", help="Draft the study from this measurement file.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Write a commented study to start from."""
    from kennfeld.tasks.drafting import open_questions
    from kennfeld.tasks.templates import init

    usual = "data" if from_file else "diesel"
    ask = _ask if sys.stdin and sys.stdin.isatty() else None
    study = init(template or usual, out, from_file=from_file, overrides=overrides or (), ask=ask)
    print(f"The study is {study}. Its comments say what to change; `kennfeld check {study}` validates it.")
    if from_file:
        print("The file cannot tell this, so answer it in the study:")
        for question in open_questions(study.read_text(encoding="utf-8")):
            print(f"  {question}")


def _ask(question: str, proposed: str) -> str:
    return str(typer.prompt(question, default=proposed or None, err=True))
