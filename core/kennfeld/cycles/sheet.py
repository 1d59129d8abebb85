"""A cycle file's columns, found by what they mean, and their units."""

import attrs
import numpy as np

from kennfeld.basics.units import convert
from kennfeld.cycles.builtin import squeezed
from kennfeld.cycles.spec import CycleSpec
from kennfeld.errors import InputError, did_you_mean
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.files import Column, Table

# The headings that tools give each quantity, squeezed, and the unit that each ending of a heading stands for.
_ROAD = {"": "", "kmh": "km/h", "kph": "km/h", "mph": "mph", "mps": "m/s", "ms": "m/s"}
_SECONDS = {"": "s", "s": "s", "sec": "s", "secs": "s", "ms": "ms", "min": "min"}
_HEADINGS = {
    "time": (("time", "t", "zeit", "cyc", "seconds", "elapsed", "elapsedtime", "testtime", "timestamp"), _SECONDS),
    "vehicle_speed": (("vehiclespeed", "targetspeed", "velocity", "v", "geschwindigkeit", "cyc", "speed", ""), _ROAD),
    "gear": (("gear", "gang"), {"": ""}),
    "grade": (("grade", "cycgrade", "gradient", "grad", "slope"), {"": "", "pct": "%", "percent": "%", "deg": "deg"}),
    "speed": (("enginespeed", "nnorm", "drehzahl", "speed", "n", ""), {"": "", "rpm": "1/min"}),
    "torque": (("enginetorque", "tnorm", "mnorm", "drehmoment", "torque"), {"": "", "nm": "N*m"}),
    "start": (("startvelocity", "startspeed", "vstart"), _ROAD),
    "end": (("endvelocity", "endspeed", "vend"), _ROAD),
    "duration": (("duration",), _SECONDS),
    "acceleration": (("acceleration",), {"": "m/s^2"}),
}


@attrs.define
class Sheet:
    """A table read as a cycle. A *quantity* is one of the keys of ``columns``, or a part of a segment.

    Attributes:
        own_names: For the map's two axes, the study's own names of their columns.
        rows: Those that are still in use.
        notes: Rows left out and choices made, a sentence each.
    """

    table: Table
    spec: CycleSpec
    where: str
    own_names: dict[str, list[str]]
    rows: Bools = attrs.field(default=attrs.Factory(lambda self: np.ones(len(self.table), bool), takes_self=True))
    notes: list[str] = attrs.field(factory=list)

    def column(self, quantity: str) -> Column | None:
        """The column that the study names for a quantity, or else the one with a usual heading."""
        if named := getattr(self.spec.columns, quantity, None):
            if column := self.table.find(named):
                return column
            hint = did_you_mean(named, self.headings, "Columns")
            raise InputError(f'{self.where}.columns.{quantity}: {self.table.source} has no column "{named}". {hint}')
        stems, endings = _HEADINGS[quantity]
        for name in self.own_names.get(quantity, ()):
            if column := self.table.find(name):
                return column
        for stem in stems:
            spellings = {stem + ending for ending in endings} - {"", "ms"}
            found = [column for column in self.table.columns if squeezed(column.name) in spellings]
            if len(found) > 1:
                headings = " and ".join(f'"{column.heading}"' for column in found)
                raise self.fault(f"its {quantity} could be {headings}. Choose one with columns.{quantity}")
            if found:
                return self.table.find(found[0].heading)
        return next((column for column in self.table.columns if column.is_time and quantity == "time"), None)

    def need(self, quantity: str) -> Column:
        """Like `column`, for one that must be there."""
        if column := self.column(quantity):
            return column
        raise self.fault(f"none of the columns {', '.join(self.headings)} is known as its {quantity}. Rename one")

    @property
    def headings(self) -> list[str]:
        """Those of the first columns."""
        return [column.heading for column in self.table.columns[:40] if column.heading]

    def unit(self, quantity: str) -> str:
        """As the study gives it, else as the file states it, else as the heading ends; empty if none does."""
        column, (stems, endings) = self.need(quantity), _HEADINGS[quantity]
        by_heading = {stem + ending: unit for stem in stems for ending, unit in endings.items()}
        given = getattr(self.spec.units, "vehicle_speed" if endings is _ROAD else quantity, None)
        stated = endings.get(squeezed(column.unit), column.unit) if squeezed(column.unit) else column.unit.strip("-")
        return given if given is not None else stated or by_heading.get(squeezed(column.name), endings[""])

    def values(self, quantity: str, to: str = "", *, unit: str = "") -> Floats:
        """The rows in use, converted if ``to`` is given, from ``unit`` or else the column's own."""
        column = self.need(quantity)
        values = column.values[self.rows]
        where = f'{self.where}: {self.table.source}, column "{column.heading}"'
        return convert(values, unit or self.unit(quantity), to, where=where) if to else values

    def keep_complete(self, *quantities: str, gaps: bool) -> None:
        """Leave out the rows that lack one of these; without ``gaps``, only at the start and the end."""
        for column in map(self.need, quantities):
            lacking = self.rows & ~np.isfinite(column.values)
            self.rows = self.rows & ~lacking
            example = next((f', such as "{word}"' for row, word in column.words.items() if lacking[row]), "")
            if self.rows.sum() < (2 if gaps else 1):
                raise self.fault(f'too few rows have a number for "{column.heading}"{example}. A cycle needs two')
            inner = slice(*np.flatnonzero(self.rows)[[0, -1]])
            if not gaps and lacking[inner].any():
                line = self.table.lines[inner][lacking[inner]][0]
                raise self.fault(f'line {line} has no number for "{column.heading}". Fill it in')
            if lacking.any():
                self.count(self.table.lines[lacking].tolist(), f'no number for "{column.heading}"{example}')

    def count(self, lines: list[int], reason: str) -> None:
        """Note rows that were left out."""
        rows, place = ("1 row", "line") if len(lines) == 1 else (f"{len(lines)} rows", "from line")
        self.notes.append(f"{rows} left out: {reason} ({place} {lines[0]}).")

    def refuse(self, wrong: Bools, quantity: str, problem: str) -> None:
        """Raise if any of the rows in use is ``wrong``, naming the first."""
        if wrong.any():
            row, column = np.flatnonzero(self.rows)[np.argmax(wrong)], self.need(quantity)
            raise self.fault(f'line {self.table.lines[row]} has {column.values[row]:g} for "{column.name}", {problem}')

    def fault(self, text: str) -> InputError:
        """An error about this file."""
        return InputError(f"{self.where}.file: {self.table.source}: {text}.")
