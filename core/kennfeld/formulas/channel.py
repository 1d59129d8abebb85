"""A computed channel, traced back through other computed ones to those that are set or measured."""

import graphlib
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.formulas.formula import Formula, Values
from kennfeld.formulas.parser import parse


@attrs.frozen(eq=False)
class ComputedChannel:
    """Call it with the values of its `inputs`, as numbers or as arrays.

    Attributes:
        chain: The formula of each computed channel that it needs, in the order of computing. Its own comes last.
    """

    name: str
    chain: Mapping[str, Formula]

    @property
    def inputs(self) -> tuple[str, ...]:
        """The channels that it rests on in the end."""
        used = (name for formula in self.chain.values() for name in formula.names)
        return tuple(dict.fromkeys(name for name in used if name not in self.chain))

    def __call__(self, values: Values) -> Any:
        """The channel's value; NaN where it is invalid."""
        return self.with_chain(values)[self.name]

    def with_chain(self, values: Values) -> dict[str, Any]:
        """The values, and those of every channel in the chain."""
        known = dict(values)
        for name, formula in self.chain.items():
            known[name] = formula(known)
        return known

    def taking_as_given(self, names: Collection[str]) -> "ComputedChannel":
        """The same channel, with these other computed ones as inputs."""
        rest = {name: formula for name, formula in self.chain.items() if name not in names}
        return _traced(self.name, rest)

    def change(self, values: Values, name: str, step: Any) -> Any:
        """How the channel follows one input that rises by ``step``.

        At a kink, or at the edge of what is valid, the steeper or the valid side counts.
        """
        centre = self(values)
        above = self({**values, name: values[name] + step}) - centre
        below = centre - self({**values, name: values[name] - step})
        takes_below = np.isnan(above) | (np.abs(below) > np.abs(above))
        return np.where(takes_below, below, above)

    def standard_error(self, values: Values, errors: Values) -> Any:
        """The channel's, if its inputs err independently by these standard errors."""
        squares = [self.change(values, name, errors[name]) ** 2 for name in self.inputs]
        return np.sqrt(sum(squares))


def computed_channels(texts: Mapping[str, str], channels: Collection[str]) -> dict[str, ComputedChannel]:
    """Each measurand's computed channel, from the text of its formula.

    Raises:
        InputError: With every formula that is faulty, or with a circle among them.
    """
    faults = Faults()
    formulas = {}
    for name, text in texts.items():
        try:
            formulas[name] = parse(text, channels)
        except InputError as error:
            faults.append(f"measurands.{name}.formula: {error}")
    order = faults.attempt(_order_of_computing, formulas) or []
    faults.check()
    in_order = {name: formulas[name] for name in order}
    return {name: _traced(name, in_order) for name in texts}


def _order_of_computing(formulas: Mapping[str, Formula]) -> list[str]:
    needs = {name: formula.names for name, formula in formulas.items()}
    try:
        return [name for name in graphlib.TopologicalSorter(needs).static_order() if name in formulas]
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"measurands.{circle[0]}.formula: it depends on itself ({' needs '.join(circle)}). "
            "Compute it from channels that are set or measured."
        ) from error


def _traced(name: str, in_order: Mapping[str, Formula]) -> ComputedChannel:
    needed = {name}
    for other in reversed(list(in_order)):
        if other in needed:
            needed.update(in_order[other].names)
    return ComputedChannel(name, {other: formula for other, formula in in_order.items() if other in needed})
