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
        values, raws = self.values[::order], self.raws[::order]
        if not self.interpolated or any(a >= b for a, b in pairwise(values)):
            return math.nan
        return float(np.interp(physical, values, raws))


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
    conversion, unit = _conversion(fields, find), unquoted(fields.fixed[4])
    if reference := fields.word("REF_UNIT"):
        unit = unquoted(Fields(find("UNIT", reference, fields.block), 3).fixed[2])
    span = (min(conversion.values), max(conversion.values)) if isinstance(conversion, Lookup) else UNLIMITED
    status = fields.word("STATUS_STRING_REF")
    return Method(conversion, unit, span, _statuses(find("COMPU_VTAB", status, fields.block)) if status else ())


def _conversion(fields: Fields, find: Find) -> Conversion:
    kind, block = fields.fixed[2], fields.block
    if kind in ("IDENTICAL", "TAB_VERB"):  # A state is used by its number.
        return Linear()
    if kind == "LINEAR" and (pair := _finite(fields, fields.after("COEFFS_LINEAR", 2))) and pair[0]:
        return Linear(*pair)
    if kind == "RAT_FUNC" and (six := _finite(fields, fields.after("COEFFS", 6))):
        a, b, c, d, e, f = six
        if not a and not d and b * f != c * e:
            return Rational(b, c, e, f) if e else Linear(f / b, -c / b)
    if kind in ("TAB_INTP", "TAB_NOINTP") and (table := fields.word("COMPU_TAB_REF")):
        return _lookup(Fields(find("COMPU_TAB", table, block), 4), interpolated=kind == "TAB_INTP")
    formula = next(block.descendants("FORMULA"), None)
    if kind == "FORM" and formula and (line := _formula(unquoted(Fields(formula, 1).fixed[0]))):
        return line
    raise block.fault(
        f"({kind[:20]}) is incomplete, or not supported. Supported: linear ones, also as a formula, "
        "rational ones of the first degree, and tables."
    )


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
    width = 3 if block.kind == "COMPU_VTAB_RANGE" else 2
    table = Fields(block, 6 - width)
    rows = table.rest[: width * table.whole(table.fixed[-1])]
    starts = range(0, len(rows) - width + 1, width)
    return tuple((table.number(rows[at]), table.number(rows[at + width - 2])) for at in starts)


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
            return Linear(0.0, float(value))
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _line(ast.BinOp(ast.Constant(0), ast.Sub() if isinstance(sign, ast.USub) else ast.Add(), operand))
        case ast.BinOp(left, operator, right):
            (a, b), (c, d) = attrs.astuple(_line(left)), attrs.astuple(_line(right))
            match operator:
                case ast.Add():
                    return Linear(a + c, b + d)
                case ast.Sub():
                    return Linear(a - c, b - d)
                case ast.Mult() if not (a and c):
                    return Linear(a * d + b * c, b * d)
                case ast.Div() if not c:
                    return Linear(a / d, b / d)
    raise ValueError("not a straight line")
