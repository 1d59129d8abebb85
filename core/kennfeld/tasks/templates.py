"""Starting from a template: writing one, and running the demo."""

from __future__ import annotations

from pathlib import Path

from kennfeld.bench.journal import Listener
from kennfeld.errors import InputError
from kennfeld.plugins import load_choice
from kennfeld.store.atomic import write_text
from kennfeld.store.run import Run
from kennfeld.study.document import Overrides


def init(template: str = "diesel", out: str | Path = ".") -> Path:
    """Write a template's files into a folder, overwriting nothing. Returns the study's path."""
    folder = Path(out)
    files = load_choice("template", template, where="template").template_files()
    for name, text in files.items():
        path = folder / name
        if path.exists() and path.read_bytes() != text.encode():
            raise InputError(f"{path}: exists already, and is never overwritten. Choose another folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_text(folder / name, text)
    return folder / "study.toml"


def demo(out: str | Path, *, overrides: Overrides = (), on_event: Listener | None = None) -> Run:
    """Calibrate the built-in diesel. The study is written beside the results."""
    from kennfeld.tasks.run import run

    return run(init("diesel", out), out, overrides=overrides, on_event=on_event)
