"""A formula as a list of arithmetic steps. No text is ever executed."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

Step: TypeAlias = float | str | np.ufunc
"""A number, a channel's name, or an operation on the results before it."""
Values: TypeAlias = Mapping[str, Any]
"""Channel to a number, or to an array of them."""


@attrs.frozen(eq=False)
class Formula:
    """Arithmetic on channels.

    Attributes:
        steps: In postfix order: ``a + 2`` is ``a``, ``2``, add.
        divisors: Each part that something is divided by.
    """

    steps: tuple[Step, ...]
    divisors: tuple["Formula", ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The channels that it uses, each once."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def __call__(self, values: Values) -> Any:
        """The result; NaN wherever an input, or any step on the way, is not a finite number."""
        stack: list[Any] = []
        invalid = 0.0
        with np.errstate(all="ignore"):
            for step in self.steps:
                result = _take(step, stack, values)
                invalid = invalid + 0 * result  # Stays zero, but turns NaN with the first infinity or NaN.
                stack.append(result)
            return stack.pop() + invalid


def _take(step: Step, stack: list[Any], values: Values) -> Any:
    if isinstance(step, str):
        return values[step]
    if isinstance(step, float):
        return step
    operands = stack[-step.nin :]
    del stack[-step.nin :]
    return step(*operands)
