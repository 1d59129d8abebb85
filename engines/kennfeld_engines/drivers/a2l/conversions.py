"""An A2L's COMPU_METHODs."""

import ast
import math
import warnings
from collections.abc import Callable
from itertools import pairwise

import attrs
import numpy as np

from kennfeld_engines.drivers.a2l.syntax import Block, Fields, unquoted
from kennfeld_engines.drivers.coding import UNLIMITED, Conversion, Interval, Linear

Find = Callable[[str, str, Block], Block]
"""The block of a kind and a name, which the third argument refers to."""


@attrs.frozen
class Rational:
    """``raw = (b * physical + c) / (e * physical + f)``, as for a period that stands for a speed."""

    b: float
    c: float
    e: float
    f: float

    def physical(self, raw: float) -> float:
        divisor = self.e * raw - self.b
        return (self.c - self.f * raw) / divisor if divisor else math.nan

    def raw(self, physical: float) -> float:
        divisor = self.e * physical + self.f
        return (self.b * physical + self.c) / divisor if divisor else math.nan


@attrs.frozen
class Lookup:
    """A table in rising order of ``raws``. A number that it does not cover has no value."""

    raws: tuple[float, ...]
    values: tuple[float, ...]
    interpolated: bool

    def physical(self, raw: float) -> float:
        if not self.interpolated and raw not in self.raws:
            return math.nan
        return float(np.interp(raw, self.raws, self.values, left=math.nan, right=math.nan))

    def raw(self, physical: float) -> float:
        order = 1 if self.values[0] < self.values[-1] else -1
        values = self.values[::order]
        rises = all(lower < higher for lower, higher in pairwise(values))
        if not self.interpolated or not rises:
            return math.nan
        return float(np.interp(physical, values, self.raws[::order]))


@attrs.frozen
class Method:
    """A conversion with its unit, the values it can give, and the raw numbers that stand for a status."""

    conversion: Conversion = attrs.field(factory=Linear)
    unit: str = ""
    span: Interval = UNLIMITED
    statuses: tuple[Interval, ...] = ()


def read_method(name: str, user: Block, find: Find) -> Method:
    """The method that a measurement or a characteristic names."""
    if name == "NO_COMPU_METHOD":
        return Method()
    fields = Fields(find("COMPU_METHOD", name, user), 5)
    conversion = _conversion(fields, find)
    unit = unquoted(fields.fixed[4])
    if reference := fields.word("REF_UNIT"):
        unit = unquoted(Fields(find("UNIT", reference, fields.block), 3).fixed[2])
    span = (min(conversion.values), max(conversion.values)) if isinstance(conversion, Lookup) else UNLIMITED
    statuses: tuple[Interval, ...] = ()
    if reference := fields.word("STATUS_STRING_REF"):
        statuses = _statuses(find("COMPU_VTAB", reference, fields.block))
    return Method(conversion, unit, span, statuses)


def _conversion(fields: Fields, find: Find) -> Conversion:
    kind = fields.fixed[2]
    conversion: Conversion | None = None
    if kind in ("IDENTICAL", "TAB_VERB"):  # A state is used by its number.
        conversion = Linear()
    elif kind == "LINEAR":
        conversion = _linear(fields)
    elif kind == "RAT_FUNC":
        conversion = _rational(fields)
    elif kind in ("TAB_INTP", "TAB_NOINTP") and (name := fields.word("COMPU_TAB_REF")):
        table = Fields(find("COMPU_TAB", name, fields.block), 4)
        conversion = _lookup(table, interpolated=kind == "TAB_INTP")
    elif kind == "FORM" and (formula := next(fields.block.descendants("FORMULA"), None)):
        conversion = _formula(unquoted(Fields(formula, 1).fixed[0]))
    if conversion is None:
        raise fields.block.fault(
            f"({kind[:20]}) is incomplete, or not supported. Supported: linear ones, also as a formula, "
            "rational ones of the first degree, and tables."
        )
    return conversion


def _linear(fields: Fields) -> Linear | None:
    coefficients = _finite(fields, fields.after("COEFFS_LINEAR", 2))
    return Linear(*coefficients) if coefficients and coefficients[0] else None


def _rational(fields: Fields) -> Conversion | None:
    """From ``raw = (a * x**2 + b * x + c) / (d * x**2 + e * x + f)``, with the standard's letters."""
    coefficients = _finite(fields, fields.after("COEFFS", 6))
    if not coefficients:
        return None
    a, b, c, d, e, f = coefficients
    is_constant = b * f == c * e
    if a or d or is_constant:
        return None
    return Rational(b, c, e, f) if e else Linear(f / b, -c / b)


def _finite(fields: Fields, words: list[str]) -> list[float]:
    values = [float(fields.number(word)) for word in words]
    if not all(map(math.isfinite, values)):
        raise fields.block.fault("has a number that is not finite. Mend the file.")
    return values


def _lookup(table: Fields, *, interpolated: bool) -> Lookup:
    count = table.whole(table.fixed[3])
    numbers = _finite(table, table.rest[: 2 * count])
    if not count or len(numbers) < 2 * count:
        raise table.block.fault(f"has {len(numbers) // 2} pairs, and announces {count}. Mend the file.")
    raws, values = zip(*sorted(zip(numbers[::2], numbers[1::2], strict=True)), strict=True)
    return Lookup(raws, values, interpolated and table.fixed[2] != "TAB_NOINTP")


def _statuses(block: Block) -> tuple[Interval, ...]:
    """A row is a raw number and its text; in a table of ranges, two raw numbers and their text."""
    has_ranges = block.kind == "COMPU_VTAB_RANGE"
    table = Fields(block, 3 if has_ranges else 4)
    width = 3 if has_ranges else 2
    count = min(table.whole(table.fixed[-1]), len(table.rest) // width)
    rows = [table.rest[width * row : width * (row + 1)] for row in range(count)]
    return tuple((table.number(row[0]), table.number(row[-2])) for row in rows)


def _formula(text: str) -> Linear | None:
    """A formula's straight line, if it is one. Nothing is executed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            line = _line(ast.parse(text.strip(), mode="eval").body) if len(text) <= 200 else None
    except (SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError):
        return None
    return line if line and line.scale and math.isfinite(line.scale + line.offset) else None


def _line(node: ast.expr) -> Linear:
    match node:
        case ast.Name("X1" | "X" | "x1" | "x"):
            return Linear()
        case ast.Constant(int(value) | float(value)):
            return Linear(0, float(value))
        case ast.UnaryOp(ast.UAdd(), operand):
            return _line(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return _combined(Linear(0), ast.Sub(), _line(operand))
        case ast.BinOp(left, operator, right):
            return _combined(_line(left), operator, _line(right))
    raise ValueError("not a straight line")


def _combined(left: Linear, operator: ast.operator, right: Linear) -> Linear:
    match operator:
        case ast.Add():
            return Linear(left.scale + right.scale, left.offset + right.offset)
        case ast.Sub():
            return Linear(left.scale - right.scale, left.offset - right.offset)
        case ast.Mult() if not (left.scale and right.scale):
            return Linear(left.scale * right.offset + left.offset * right.scale, left.offset * right.offset)
        case ast.Div() if not right.scale:
            return Linear(left.scale / right.offset, left.offset / right.offset)
    raise ValueError("not a straight line")
