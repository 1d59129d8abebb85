"""Where to stand so that one cell hits its breakpoint, on the models and on the ECU's resolution."""

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.strategies.guided.confirmation.glance import Glance
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.routes import risk
from kennfeld_plugins.strategies.guided.tuning import TUNING

NEEDS_HELP = 0.65
GOOD_ENOUGH = 0.4
"""Shares of the tolerance: the miss at which another actuator helps the load, and at which it has done enough."""
HELPER_STEP_SHARE = 0.3
"""It moves by at most this share of its step."""
TRAVEL_COST = 0.02
RISK_COST = 20.0
"""In the choice of that actuator, in tolerances: for one reading of travel, and for one scaled unit beyond a limit."""


@attrs.frozen(eq=False)
class Aiming:
    """Trimming for one cell. Targets are values of the models, one for each measured axis."""

    known: Knowledge
    cell: int

    @property
    def breakpoint(self) -> list[Floats]:
        """The targets if the models are right."""
        return [axis.target[[self.cell]] for axis in self.known.space.axes]

    def values_at(self, unit: Floats) -> list[Floats]:
        """The targets that a setting meets."""
        return [self.known.models[axis.name](unit[None]) for axis in self.known.space.axes]

    def corrected(self, glance: Glance) -> Floats:
        """The setting that should hit the breakpoint, given what a nearby one showed."""
        axes, modelled = self.known.space.axes, self.values_at(glance.unit)
        misses = [axis.target[self.cell] - glance.values[axis.name] for axis in axes]
        return self.trimmed(glance.unit, [value + miss for value, miss in zip(modelled, misses, strict=True)])

    def trimmed(self, unit: Floats, targets: list[Floats]) -> Floats:
        """The setting near ``unit`` that meets the targets, with another actuator's help if the load needs it."""
        point = self.trimmed_by_load(unit, targets)
        return self._helped(point, targets[0]) if len(targets) == 1 else point

    def trimmed_by_load(self, unit: Floats, targets: list[Floats]) -> Floats:
        """The setting near ``unit`` that comes closest to the targets."""
        space = self.known.space
        return np.asarray(space.snapped(self.known.trimmer.trim(space.snapped(unit[None]), targets, self._box))[0])

    @property
    def _box(self) -> tuple[Floats, Floats]:
        return self.known.space.lower[self.cell], self.known.space.upper[self.cell]

    def _helped(self, point: Floats, target: Floats) -> Floats:
        space, models = self.known.space, self.known.models
        if self._tolerance_used(point[None], target)[0] < NEEDS_HELP:
            return point
        room = np.minimum(HELPER_STEP_SHARE * space.steps, TUNING.helper_distance)
        box = np.maximum(self._box[0], point - room), np.minimum(self._box[1], point + room)
        helpers = [attrs.evolve(self.known.trimmer, columns=column) for column in np.argwhere(space.movable)]
        options = space.snapped(np.vstack([point, *(helper.trim(point[None], [target], box) for helper in helpers)]))
        misses = np.maximum(self._tolerance_used(options, target), GOOD_ENOUGH)
        effort = TRAVEL_COST * space.travel_s(point, options) / space.reading_s + np.abs(options - point).sum(axis=1)
        danger = RISK_COST * np.maximum(risk(space, models, models.range_ends, options, options, caution=1.0), 0)
        return np.asarray(options[np.argmin(misses + effort + danger)])

    def _tolerance_used(self, unit: Floats, target: Floats) -> Floats:
        axis = self.known.space.axes[0]
        return np.asarray(np.abs(self.known.models[axis.name](unit) - target) / axis.tolerance[self.cell])
