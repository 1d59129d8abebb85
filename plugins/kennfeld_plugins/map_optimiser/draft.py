"""The map that the models favour at present."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Origin, Points
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.models.surrogate import Surrogate


@attrs.frozen(kw_only=True, eq=False)
class Draft:
    """A setting for every cell.

    Attributes:
        unit: The settings in the unit cube. A cell that is left out holds the one that comes closest to its aim.
        left_out: The cells that are not part of the map.
        short: Those of them that miss their breakpoint even without regard to their neighbours.
        prices: Of each limit, as in `Costing`.
    """

    unit: Floats
    left_out: Bools
    short: Bools
    prices: Floats

    @classmethod
    def starting_at(cls, unit: Floats, limits: int) -> "Draft":
        """A draft of which nothing is known but the settings."""
        none = np.zeros(len(unit), bool)
        return cls(unit=unit, left_out=none, short=none, prices=np.zeros(limits))

    def frontier(self, aims: Aims) -> Bools:
        """The cells left out that adjoin the map at their speed: they tell where the engine's envelope lies."""
        filled = np.pad(~self.left_out.reshape(aims.study.grid.shape), ((0, 0), (1, 1)))
        adjoining = filled[:, :-2] | filled[:, 2:] | ~filled.any(axis=1, keepdims=True)
        return np.asarray(self.left_out & aims.possible & adjoining.ravel())

    def points(self, aims: Aims, model: Surrogate) -> Points:
        """One predicted row for each cell; NaN for the channels without a model."""
        study, settings = aims.study, aims.settings(self.unit)
        columns = dict(zip(study.actuators, settings.T, strict=True))
        for name, measurand in study.measurands.items():
            values = model[name](aims.unit(settings)) if name in model.channels else np.full(len(settings), np.nan)
            columns[name] = np.clip(values, *measurand.range)
        return Points(columns, origin=Origin.PREDICTED)
