"""Claiming a run's folder: one process at a time, and never over an earlier run."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock

from kennfeld.errors import InputError
from kennfeld.store.database import STORE_NAME

RUN_FILES = (STORE_NAME, "map.csv", "result.json", "report.html")


@contextlib.contextmanager
def claimed(folder: Path, *, new: bool) -> Iterator[None]:
    """Hold the folder's lock. The system releases it if the process dies.

    Raises:
        InputError: Another process holds it, or a ``new`` run would overwrite something.
    """
    if not new and not (folder / STORE_NAME).is_file():
        raise InputError(f"{folder}: there is no run here ({STORE_NAME} is missing). Start one with `kennfeld run`.")
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout as error:
        raise InputError(
            f"{folder}: another kennfeld process is using this run. Wait for it or stop it; `kennfeld report` works meanwhile."
        ) from error
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a run's folder ({error.strerror}). Choose another.") from error
    try:
        if new and (found := [name for name in RUN_FILES if (folder / name).exists()]):
            raise InputError(
                f"{folder}: holds an earlier run ({found[0]}), which is never overwritten. "
                f"Choose another folder with --out, or continue it with `kennfeld resume {folder}`."
            )
        yield
    finally:
        lock.release()
