"""Units, by Pint. A unit is parsed only where something has to be converted, so any label may name one."""

import functools
import math
import re
from typing import TYPE_CHECKING, Any, TypeVar

from kennfeld.errors import InputError

if TYPE_CHECKING:
    import pint

Values = TypeVar("Values")
_SPELLINGS = (
    # What benches write, and what Pint calls it
    (r"(?i)^(?:u|r|revs?)?\s*/\s*min$|^min-1$|^[ur]pm$", "1/min"),
    (r"(?i)^(?:u|r|rev)/s$|^rps$", "1/s"),
    (r"(?i)^(?:°|deg|grad)\s*(?:CA|KW|crank)$|^CAD$", "deg"),
    (r"^(?:°|[Dd]eg|[Gg]rad)\s*([CF])$", r"deg\1"),
    (r"/(?:stk|str|st|[Hh]ub|cyc|cycle)$", "/stroke"),
    (r"(?i)^vol\.?-?\s*%$", "%"),
    (r"(?i)^km/?h$|^kph$", "km/h"),
    (r"(?i)^(?:lbf?[- ]?ft|ft[- ]?lbf?)$", "lbf*ft"),
    (r"\b([mc]?m)([23])\b", r"\1^\2"),
    (r"^-$", ""),
)


@functools.cache
def registry() -> "pint.UnitRegistry[Any]":
    """Pint's units and those of engine benches."""
    import pint

    units: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("stroke = count", "Nm = newton * meter"):
        units.define(definition)
    return units


def parse_unit(text: str) -> "pint.Unit | None":
    """The unit that a text names, or None if it names none."""
    text = text.strip()
    for spelling, meaning in _SPELLINGS:
        text = re.sub(spelling, meaning, text)
    if len(text) > 60 or re.search(r"(\^|\*\*)(?!\s*-?\d\s*($|[/)]|\*[^*]| [A-Za-z]))", text):
        return None  # Pint would evaluate any tower of powers.
    try:
        return registry().parse_units(text)
    except Exception:  # Pint passes on whatever its tokenizer raises.
        return None


def convert(values: Values, unit: str, to: str, *, where: str) -> Values:
    """Convert a number or an array from ``unit`` to ``to``.

    Raises:
        InputError: It cannot be done; the message starts with ``where``.
    """
    if unit.strip() == to.strip():
        return values
    source, target = parse_unit(unit), parse_unit(to)
    if source is None or target is None:
        unknown = unit if source is None else to
        raise InputError(f'{where}: cannot convert "{unit}" to "{to}", as "{unknown}" is no known unit. Respell it.')
    # To Pint an angle is a plain number. Here 1/min counts revolutions, and per cent is no angle.
    turns = _radians(target) - _radians(source)
    if not source.is_compatible_with(target) or (turns and not source.is_compatible_with("1/s")):
        raise InputError(f'{where}: "{unit}" cannot be converted to "{to}". Check the unit and the channel.')
    converted: Values = registry().convert(values, source, target) * math.tau**turns
    return converted


def _radians(unit: "pint.Unit") -> float:
    return float(dict((1 * unit).to_root_units().unit_items()).get("radian", 0))
