"""Libraries raise whatever they like on a damaged file; users get one kind of message."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from kennfeld import InputError, KennfeldError

_DETAIL_CHARACTERS = 200


@contextlib.contextmanager
def reporting_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn any exception of the block into an `InputError` that names the file."""
    try:
        yield
    except KennfeldError:
        raise
    except Exception as error:
        one_line = " ".join(str(error).split())
        detail = one_line[:_DETAIL_CHARACTERS] or type(error).__name__
        raise InputError(f"{path}: it is not {kind}, or it is damaged ({detail}). Save or copy it again.") from error
