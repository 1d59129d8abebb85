"""The keys of a study that concern rows from files, and the models that `fit` makes of them."""

import re

import attrs
from attrs.validators import ge

_LINES = re.compile(r"(?:(.+):)?\s*(\d+)(?:\s*-\s*(\d+))?")


def parse_lines(entry: int | str) -> tuple[str, int, int]:
    """The file, which may be empty, and the first and the last line of an entry such as ``"doe.csv:17-20"``."""
    match = _LINES.fullmatch(str(entry).strip())
    if match is None:
        raise ValueError(f'"{entry}" names no lines. Write 17, "doe.csv:17" or "doe.csv:17-20"')
    file, first, last = match.groups()
    return file or "", int(first), int(last or first)


def _name_lines(_record: object, _field: object, entries: tuple[int | str, ...]) -> None:
    for entry in entries:
        parse_lines(entry)


@attrs.frozen(kw_only=True)
class RowRules:
    """Which rows of measurement files are believed, and what they are."""

    keep: tuple[int | str, ...] = attrs.field(default=(), validator=_name_lines)
    drop: tuple[int | str, ...] = attrs.field(default=(), validator=_name_lines)
    screen: bool = True
    recording: bool | None = None


@attrs.frozen(kw_only=True)
class FitSettings:
    """How far `fit` trusts its models."""

    sigmas: float = attrs.field(default=2.0, validator=ge(0))
