"""What readers return and exporters are given: tables and calibrations, in a file's own names and units."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
from numpy.typing import ArrayLike

from kennfeld.errors import InputError
from kennfeld.records.arrays import Floats, Ints, floats, ints

# "speed [rpm]", "speed (rpm)" and "speed / rpm", but not the array element "knock[2]".
_WITH_UNIT = re.compile(r"(.+?)(?:(?!\[\d+\]) ?\[([^\[\]]*)\]| ?\(((?:[^()]|\([^()]*\))*)\)| / (\S+))")
_TIME = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "zeit", "zeits"}


def _one_line(text: str) -> str:
    return " ".join(re.sub("[\u200b-\u200f\u2060\xad]", "", text[:500]).split())


def _axes(axes: Iterable[ArrayLike]) -> tuple[Floats, ...]:
    return tuple(map(floats, axes))


def _plain(name: str) -> str:
    """A name without what people vary: letter case, spaces and their stand-ins."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold()) or name


@attrs.frozen(kw_only=True, eq=False)
class Column:
    """One column of a file.

    Attributes:
        heading: As the file has it, with any unit in brackets.
        unit: As the file states it; by default the one in the heading. Empty if there is none.
        values: Shape (rows,); NaN where a cell is empty or holds no number.
        words: Row index to the text of the first few cells that are neither a number nor empty.
        fault: Why the values cannot be used, with the cure. It matters only if the column is asked for.
    """

    heading: str = attrs.field(converter=_one_line)
    unit: str = attrs.field(converter=_one_line)
    values: Floats = attrs.field(converter=floats, default=floats([]))
    words: Mapping[int, str] = attrs.field(factory=dict)
    fault: str | None = None

    @unit.default
    def _unit_in_heading(self) -> str:
        found = _WITH_UNIT.fullmatch(self.heading)
        return (found[2] or found[3] or found[4] or "") if found else ""

    @property
    def name(self) -> str:
        """The heading without its unit."""
        found = _WITH_UNIT.fullmatch(self.heading)
        return found[1] if found else self.heading

    @property
    def is_time(self) -> bool:
        """Whether the heading is a usual one for time. ``T`` alone is not: it may be a torque or a temperature."""
        return _plain(self.name) in _TIME or (self.name in ("t", "t_s", "T") and self.unit in ("s", "ms"))

    def likeness(self, name: str) -> int:
        """How well a name fits: 0 not at all, and more for a closer match."""
        name, spellings = _one_line(name), _spellings(self)
        for closeness, spell in ((3, str), (2, str.casefold), (1, _plain)):
            if name and spell(name) in map(spell, spellings):
                return 2 * closeness + (name == self.heading)
        return 0


def fits_any(names: Iterable[str]) -> Callable[[Column], bool]:
    """A test of whether one of the names fits a column, quick enough for thousands of columns."""
    plain = {_plain(_one_line(name)) for name in names}
    return lambda column: not plain.isdisjoint(map(_plain, _spellings(column)))


def _spellings(column: Column) -> set[str]:
    # INCA appends "\device", and an apostrophe keeps a spreadsheet from running a name as a formula.
    name = column.name
    return {column.heading, name, name.partition("\\")[0].removeprefix("'")}


@attrs.frozen(kw_only=True, eq=False)
class Table:
    """Columns of equal length, in file order.

    Attributes:
        source: The file, and the sheet if it has any, for messages.
        lines: The line or row of the file that each row came from, counted from 1.
        unread: The headings of the columns that were not wanted.
        left_out: A reason, such as ``"blank"``, to the lines that the reader dropped for it.
        notes: Choices that the reader made and a user should know of, a sentence each.
    """

    source: str
    columns: Sequence[Column]
    lines: Ints = attrs.field(converter=ints)
    unread: Sequence[str] = ()
    left_out: Mapping[str, Ints] = attrs.field(factory=dict)
    notes: Sequence[str] = ()

    def __attrs_post_init__(self) -> None:
        if any(column.values.shape != self.lines.shape for column in self.columns if not column.fault):
            raise ValueError("every column of a Table must have one value for each of its lines")

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> Column | None:
        """The column that fits a name best, whatever its letter case and spaces; None if none does.

        Raises:
            InputError: Several different columns fit equally well, or the column has a fault.
        """
        likeness = [column.likeness(name) for column in self.columns]
        best = max(likeness, default=0)
        found = [column for column, fit in zip(self.columns, likeness, strict=True) if fit == best > 0]
        if len({(column.unit, column.values.tobytes()) for column in found}) > 1:
            headings = " and ".join(f'"{column.heading}"' for column in found[:5])
            raise InputError(
                f'{self.source}: "{name}" could be any of the columns {headings}, which differ. '
                "Set `column` to the exact heading, or rename one in the file."
            )
        if found and found[0].fault:
            raise InputError(f'{self.source}, column "{found[0].heading}": {found[0].fault}')
        return found[0] if found else None


@attrs.frozen(kw_only=True, eq=False)
class CalibrationMap:
    """A map in an ECU; with one axis a curve, with none a constant.

    Attributes:
        axes: The breakpoints of x, then of y.
        values: One dimension for each axis: ``values[i, j]`` belongs to x[i] and y[j].
        axis_units: One for each axis.
    """

    axes: tuple[Floats, ...] = attrs.field(converter=_axes)
    values: Floats = attrs.field(converter=floats)
    unit: str
    axis_units: tuple[str, ...]
    description: str = ""

    def __attrs_post_init__(self) -> None:
        if self.values.shape != tuple(map(len, self.axes)) or len(self.axis_units) != len(self.axes):
            raise ValueError("the values and axis_units of a CalibrationMap must match its axes")


@attrs.frozen(kw_only=True, eq=False)
class Calibration:
    """The contents of a calibration file.

    Attributes:
        maps: By label.
        remarks: Lines for a person, such as that the maps are not compliant.
        unusable: Label to the reason, for entries that are damaged or are not numbers over breakpoints.
    """

    maps: Mapping[str, CalibrationMap]
    remarks: tuple[str, ...] = ()
    unusable: Mapping[str, str] = attrs.field(factory=dict)
