"""Numbers and names as a reader sees them."""

import math

from kennfeld import Study

HOURS = "bench time [h]"
NOTHING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"


def number(value: float | None, digits: int = 4) -> str:
    """A value to so many significant digits, with an exponent only where it is very large or small."""
    if value is None or not math.isfinite(value):
        return NOTHING
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value + 0.0:.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-").replace("-", MINUS)


def percent(share: float, sign: str = "") -> str:
    """A share in per cent; ``sign="+"`` shows the sign of a gain too."""
    return f"{100 * share:{sign}z,.1f}%".replace("-", MINUS) if math.isfinite(share) else NOTHING


def change(value: float | None, reference: float | None) -> str:
    """How far a value lies above a reference, in per cent."""
    return percent((value - reference) / abs(reference), "+") if value is not None and reference else NOTHING


def count(amount: int, noun: str) -> str:
    """Such as "1 cell" or "1,024 cells"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def with_unit(name: str, unit: str) -> str:
    """Such as "torque [N*m]"."""
    return f"{name} [{unit}]" if unit else name


def label(study: Study, channel: str) -> str:
    """A channel's name with its unit."""
    return with_unit(channel, study.channels[channel].unit)
