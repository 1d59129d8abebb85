"""From ``file.py:name`` or ``module:name`` to the user's function."""

import contextlib
import importlib
import sys
import traceback
import types
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from kennfeld import InputError, did_you_mean

_earlier: dict[Path, set[str]] = {}
"""The folder of the last target, and the modules that were there before it."""


def load_target(target: str, folder: Path) -> Callable[..., Any]:
    """Import the function, and do not call it. A file is relative to ``folder``; a module may lie there too.

    Raises:
        InputError: It cannot be found, or importing it fails.
    """
    source, _, name = target.rpartition(":")
    if not source or not name:
        raise InputError(f'oracle.target: found "{target}". Write it as "file.py:function" or "module:function".')
    path = (folder / Path(source).expanduser()).resolve() if source.lower().endswith(".py") else None
    if path and not path.is_file():
        raise InputError(f"oracle.target: there is no file {path}. Its path starts at the study's folder.")
    try:
        with _importing_from(path.parent if path else folder.resolve()):
            found: Any = _run_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        hint = "Mend the file." if path else 'Mend or install it; for a file, write "file.py:function".'
        raise InputError(f"oracle.target: {source} cannot be imported: {describe(error)}. {hint}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            functions = [key for key in dir(found) if key[0] != "_" and callable(getattr(found, key, None))]
            raise InputError(f'oracle.target: {source} has no "{name}". {did_you_mean(part, functions, "It has")}')
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f'oracle.target: "{name}" in {source} is of type {type(found).__name__}. Name a function.')
    function: Callable[..., Any] = found
    return function


def describe(error: BaseException) -> str:
    """An exception of the user's code, with the line that raised it."""
    text = f"{type(error).__name__}: {error}"
    ours = (str(Path(__file__).parent), str(Path(importlib.__file__).parent), "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    return f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else text


def _run_file(path: Path) -> types.ModuleType:
    """Run the file as a fresh module. Not from cached bytecode, which misses an edit made within a second."""
    module = types.ModuleType(f"_kennfeld_target_{zlib.crc32(bytes(path)):08x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a target import its siblings, now or when it is called, and never those of an earlier study."""
    for other in _earlier.keys() - {folder}:
        _forget(other, set(sys.modules) - _earlier.pop(other))
    if str(folder) not in sys.path:
        _earlier.setdefault(folder, set(sys.modules))
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        # Last in the path from here on, so that a user's "csv.py" cannot stand in for a library loaded later.
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def _forget(folder: Path, names: set[str]) -> None:
    """Take a folder off the path, and drop those of the modules that came from it."""
    with contextlib.suppress(ValueError):
        sys.path.remove(str(folder))
    for name in names:
        file, top = getattr(sys.modules[name], "__file__", None), folder / name.partition(".")[0]
        if isinstance(file, str) and (Path(file) == top.with_suffix(".py") or Path(file).is_relative_to(top)):
            del sys.modules[name]
