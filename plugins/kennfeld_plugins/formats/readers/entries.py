"""What the readers of calibration files share: numbers, and entries that fail one by one."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kennfeld import Calibration, CalibrationMap

_WORD_CHARACTERS = 40


class UnusableError(Exception):
    """One entry of a calibration file cannot be used. The others still can."""


def to_numbers(words: Iterable[str]) -> list[float]:
    """Finite numbers. These formats do not group digits, so a comma can only be a decimal mark."""
    return list(map(_to_number, words))


def _to_number(word: str) -> float:
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise UnusableError(f'"{word[:_WORD_CHARACTERS]}" is no number')
    return number


def to_map(axes: Sequence[list[str]], rows: Sequence[list[str]], units: Sequence[str], about: str) -> CalibrationMap:
    """Build an entry from rows along x, one for each y, as files store them.

    Args:
        axes: None, x, or x and y.
        rows: The values.
        units: That of the values, then those of the axes.
        about: The description.
    """
    shape = list(map(len, axes))
    width, height, *_ = [*shape, 1, 1]  # A curve is one row, and a constant one value.
    row_lengths = list(map(len, rows))
    if 0 in shape or row_lengths != [width] * height:
        found = f"{sum(row_lengths)} values in {len(rows)} rows"
        raise UnusableError(f"its axes call for {width} x {height} values, but it has {found}")
    by_row = np.array(list(map(to_numbers, rows)))
    unit, *axis_units = units
    return CalibrationMap(
        axes=list(map(to_numbers, axes)),
        values=by_row.T.reshape(shape),
        unit=unit,
        axis_units=tuple(axis_units),
        description=about,
    )


def collect(entries: Iterable[tuple[str, Callable[[], CalibrationMap]]], remarks: Iterable[str]) -> Calibration:
    """Build each labelled entry, and note why one cannot be."""
    maps: dict[str, CalibrationMap] = {}
    unusable: dict[str, str] = {}
    for label, build in entries:
        try:
            found = build()
            earlier = maps.get(label, found)
            if label in unusable or _content(earlier) != _content(found):
                raise UnusableError("it occurs twice with different values. Remove one")
            maps[label] = found
        except UnusableError as error:
            maps.pop(label, None)
            unusable[label] = str(error)
    return Calibration(maps=maps, remarks=tuple(remarks), unusable=unusable)


def _content(found: CalibrationMap) -> list[object]:
    return [found.unit, found.values.tolist(), *(axis.tolist() for axis in found.axes)]
