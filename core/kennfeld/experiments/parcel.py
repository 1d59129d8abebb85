"""The files that a trial needs: to notice when they change, and to take them to another machine."""

import contextlib
import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from kennfeld.store.database import STORE_NAME
from kennfeld.study.document import flatten
from kennfeld.study.schema import Study


def file_of(reference: str | Path) -> Path:
    """The file in ``file.py:name``; any other path as it is."""
    file, _, name = str(reference).rpartition(":")
    return Path(file if file.endswith(".py") and name.isidentifier() else reference)


def named_files(study: Study) -> list[Path]:
    """Every input file that a text in the study names, whichever plugin's option it is."""
    inputs = flatten({key: value for key, value in study.document.items() if key != "observers"})
    found = (_file_named(text, study.path.parent) for text in inputs.values() if isinstance(text, str))
    return list(dict.fromkeys(path for path in found if path))


def _file_named(text: str, folder: Path) -> Path | None:
    with contextlib.suppress(OSError, ValueError, RuntimeError):  # Most texts are no paths at all.
        path = folder / file_of(text).expanduser()
        # Of folders, only an earlier run: a word such as "diesel" may match any other by chance.
        return next((file for file in (path, path / STORE_NAME) if text and file.is_file()), None)
    return None


def _map_texts(value: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(value, Mapping):
        return {key: _map_texts(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_map_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def fingerprint(value: Any, files: Iterable[Path]) -> str:
    """A digest of a JSON value and of the contents of files."""
    digest = hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode())
    for path in files:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def portable_overrides(study: Study) -> dict[str, Any]:
    """Overrides that turn the study's absolute paths into relative ones, which also hold inside a parcel."""
    folder = study.path.parent

    def relative(text: str) -> str:
        if not _file_named(text, folder) or not Path(text).expanduser().is_absolute():
            return text
        return Path(os.path.relpath(Path(text).expanduser(), folder)).as_posix()

    moved = {key: _map_texts(value, relative) for key, value in study.document.items()}
    return {key: value for key, value in moved.items() if value != _map_texts(study.document[key], str)}


def with_companions(paths: Iterable[Path]) -> list[Path]:
    """The files, those inside the folders, and the modules beside each Python file, which it may import."""
    found = set()
    for path in paths:
        found |= set(path.rglob("*") if path.is_dir() else path.parent.glob("*.py") if path.suffix == ".py" else [path])
    return sorted(Path(os.path.normpath(path)) for path in found if path.is_file())


def pack(files: Iterable[Path], root: Path) -> bytes:
    """The files as a zip archive, named relative to ``root``."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for path in files:
            archive.write(path, path.relative_to(root).as_posix())
    return buffer.getvalue()


def unpack(parcel: bytes, folder: Path) -> None:
    """The inverse of `pack`."""
    with zipfile.ZipFile(io.BytesIO(parcel)) as archive:
        archive.extractall(folder)
