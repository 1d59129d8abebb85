"""The terms on which a map is optimised."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, State
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.map_optimiser.trimming import trim
from kennfeld_plugins.models.surrogate import Surrogate


@attrs.frozen(kw_only=True, eq=False)
class Search:
    """One search for a better map.

    Attributes:
        lower: The least setting of each cell; equal to ``upper`` where a value must stay.
        offsets: Channel to what must be added to its model in each cell, known from readings.
        setbacks: Measurand to how many levels further each cell should keep from its edges.
        abandoned: Cells that are left out whatever the models say.
        reserve: How much of each limit to leave unused, in the units of `Costing`.
        worth: The share of the objective that one bench hour is worth.
    """

    state: State
    aims: Aims
    model: Surrogate
    lower: Floats
    upper: Floats
    worth: float
    reserve: Floats | float
    offsets: Mapping[str, Floats] = attrs.field(factory=dict)
    setbacks: Mapping[str, Floats] = attrs.field(factory=dict)
    abandoned: Bools | bool = False

    def values(self, unit: Floats) -> dict[str, Floats]:
        """Every modelled channel in every cell."""
        return {name: channel(unit) + self.offsets.get(name, 0.0) for name, channel in self.model.channels.items()}

    def trimmed(self, unit: Floats, knobs: Ints, cells: Bools) -> Floats:
        """``unit`` with the given cells on their breakpoints, as far as their knobs can take them."""
        targets = [axis.target - self.offsets.get(axis.name, 0.0) for axis in self.aims.axes]
        moved = trim(self.aims, self.model, unit, knobs, targets, (self.lower, self.upper))
        return np.where(cells[:, None], moved, unit)
