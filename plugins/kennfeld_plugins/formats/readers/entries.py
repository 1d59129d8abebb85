"""What the readers of calibration files share: numbers, and entries that fail one by one."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from kennfeld import Calibration, CalibrationMap


class UnusableError(Exception):
    """One entry of a calibration file cannot be used. The others still can."""


def to_numbers(words: Iterable[str]) -> list[float]:
    """Finite numbers. These formats do not group digits, so a comma can only be a decimal mark."""
    numbers = []
    for word in words:
        try:
            number = float(word.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise UnusableError(f'"{word[:40]}" is no number')
        numbers.append(number)
    return numbers


def to_map(axes: Sequence[list[str]], rows: Sequence[list[str]], units: Sequence[str], about: str) -> CalibrationMap:
    """Build an entry from rows along x, one for each y, as files store them.

    Args:
        axes: None, x, or x and y.
        rows: The values.
        units: That of the values, then those of the axes.
        about: The description.
    """
    width, height = (*map(len, axes), 1, 1)[:2]
    if not width or not height or len(rows) != height or any(len(row) != width for row in rows):
        found = f"{sum(map(len, rows))} values in {len(rows)} rows"
        raise UnusableError(f"its axes call for {width} x {height} values, but it has {found}")
    values = np.array([to_numbers(row) for row in rows]).T.reshape([len(axis) for axis in axes])
    return CalibrationMap(
        axes=[to_numbers(axis) for axis in axes],
        values=values,
        unit=units[0],
        axis_units=tuple(units[1:]),
        description=about,
    )


def collect(entries: Iterable[tuple[str, Callable[[], CalibrationMap]]], remarks: Iterable[str]) -> Calibration:
    """Build each labelled entry, and note why one cannot be."""
    maps: dict[str, CalibrationMap] = {}
    unusable: dict[str, str] = {}
    for label, build in entries:
        try:
            found = build()
            if label in unusable or (label in maps and _content(maps[label]) != _content(found)):
                raise UnusableError("it occurs twice with different values. Remove one")
            maps[label] = found
        except UnusableError as error:
            maps.pop(label, None)
            unusable[label] = str(error)
    return Calibration(maps=maps, remarks=tuple(remarks), unusable=unusable)


def _content(found: CalibrationMap) -> list[object]:
    return [found.unit, found.values.tolist(), *(axis.tolist() for axis in found.axes)]
