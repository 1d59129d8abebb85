"""What the built-in engine models are written with."""

import math
import random
import types
from typing import Any, TypeAlias, TypeVar

import attrs

Value: TypeAlias = Any
"""A float, or an array of them: each model is written once for both."""

Maths: TypeAlias = Any
"""Where ``exp``, ``tanh``, ``minimum`` and ``maximum`` come from: NumPy for arrays, `SCALARS` for floats."""

SCALARS = types.SimpleNamespace(
    exp=math.exp, tanh=math.tanh, minimum=lambda a, b: a if a < b else b, maximum=lambda a, b: a if a > b else b
)

Design = TypeVar("Design", bound=attrs.AttrsInstance)


def varies(nominal: float, *, by: float) -> Any:
    """A constant of an engine's design that variations move, at most ``by`` either way."""
    return attrs.field(default=nominal, metadata={"by": by})


def vary(design: type[Design], variation: int) -> Design:
    """The nominal design for variation 0, else one with each constant drawn uniformly from its interval."""
    values = {}
    for field in attrs.fields(design) if variation else ():
        # Python promises this stream for every version, and a new constant leaves the others as they are.
        draw = random.Random(f"{field.name} {variation}").random()
        values[field.name] = field.default + field.metadata["by"] * (2 * draw - 1)
    return design(**values)


def rise(x: Value, xp: Maths) -> Value:
    """The logistic step from 0 to 1, in a form that cannot overflow."""
    return 0.5 + 0.5 * xp.tanh(0.5 * x)
