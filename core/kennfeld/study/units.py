"""Units, by Pint. A unit is parsed only where something has to be converted, so any label may name one."""

import functools
import re
from typing import TYPE_CHECKING, Any, TypeVar

from kennfeld.errors import InputError

if TYPE_CHECKING:
    import pint

Values = TypeVar("Values")


@functools.cache
def registry() -> "pint.UnitRegistry[Any]":
    """Pint's units and those of engine benches. Revolutions are counted, so that rpm equals 1/min."""
    import pint

    units: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in ("stroke = count = hub = Hub", "rpm = 1 / minute = RPM", "Nm = newton * meter", "kph = km / h"):
        units.define(definition)
    return units


def parse_unit(text: str) -> "pint.Unit | None":
    """The unit that a text names, or None if it names none."""
    text = re.sub(r"\b([mc]?m)([23])\b", r"\1^\2", text.strip())
    if len(text) > 60 or re.search(r"(\^|\*\*)(?!\s*-?\d\s*($|[/)]|\*[^*]| [A-Za-z]))", text):
        return None  # Pint would evaluate any tower of powers.
    try:
        return registry().parse_units("" if text == "-" else text)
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
    if not source.is_compatible_with(target):
        raise InputError(f'{where}: "{unit}" cannot be converted to "{to}". Check the unit and the channel.')
    converted: Values = registry().convert(values, source, target)
    return converted
