"""Libraries raise whatever they like on a damaged file; users get one kind of message."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from kennfeld import InputError, KennfeldError


@contextlib.contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn any exception of the block into an `InputError` that names the file."""
    try:
        yield
    except KennfeldError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: it is not {kind}, or it is damaged ({detail}). Save or copy it again.") from error
