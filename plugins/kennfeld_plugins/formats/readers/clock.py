"""Telling which column of a table is the time, when it is not called so."""

import re

import numpy as np

from kennfeld import Column, Floats, InputError, convert

_FIRST_COLUMNS = 3
"""A logger writes its clock first, or after a row number and a date."""
_TIME_NAME = re.compile(r"(?i:time|zeit|elapsed|^sec(ond)?s?$)|^t($|_)")
_DATE_NAME = re.compile(r"date|datum|clock|uhr", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"[_ ](ms|us|ns|min|h)$", re.IGNORECASE)


def looks_like_time(column: Column, position: int) -> bool:
    """Whether a heading is worth reading to see if its values are times."""
    if position >= _FIRST_COLUMNS:
        return False
    if column.unit:
        return in_seconds(column) is not None
    return bool(_TIME_NAME.search(column.name) or _DATE_NAME.search(column.name))


def runs_like_a_clock(column: Column) -> bool:
    """Whether a column that `looks_like_time` never falls and mostly rises."""
    seconds = in_seconds(column)
    if seconds is None or not (column.unit or _TIME_NAME.search(column.name)):
        return False
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool((steps >= 0).all() and np.count_nonzero(steps) > len(steps) / 4)


def in_seconds(column: Column) -> Floats | None:
    """A column's values as times; None if they cannot be. Without a unit they are seconds, or as in ``time_ms``."""
    in_name = _UNIT_IN_NAME.search(column.name)
    unit = column.unit or (in_name[1] if in_name else "s")
    if column.fault:
        return None
    try:
        return convert(column.values, unit, "s", where=column.heading)
    except InputError:
        return None
