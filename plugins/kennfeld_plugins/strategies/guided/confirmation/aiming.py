"""Where to stand so that one cell hits its breakpoint, on the models and on the ECU's resolution."""

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.map_optimiser.tables import SETTLING_TURNS, Tables
from kennfeld_plugins.strategies.guided.confirmation.glance import Glance
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.routes import risk
from kennfeld_plugins.strategies.guided.tuning import TUNING

NEEDS_HELP = 0.65
GOOD_ENOUGH = 0.4
"""Shares of the tolerance: the miss at which another actuator helps the load, and at which it has done enough."""
HELPER_STEP_SHARE = 0.3
"""It moves by at most this share of its step."""
TABLE_MISS = 0.002
"""A setting is its table's if it lies within one tick and this share of the range."""
TRAVEL_COST = 0.02
BEND_COST = 5.0
RISK_COST = 20.0
"""In the choice of that actuator, in tolerances: for one reading of travel, for a move by its whole range, which
bends its map, and for one scaled unit beyond a limit."""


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
        targets = [value + miss for value, miss in zip(modelled, misses, strict=True)]
        return self.trimmed(glance.unit, targets, glance)

    def is_off_its_tables(self, glance: Glance) -> bool:
        """Whether the ECU would set something else, as a table is over a measurand that the models mistook."""
        space = self.known.space
        misses = np.abs(self._looked_up(glance.unit, glance) - glance.unit)
        return bool((misses > TABLE_MISS + space.ticks).any())

    def trimmed(self, unit: Floats, targets: list[Floats], glance: Glance | None = None) -> Floats:
        """The setting near ``unit`` that meets the targets, with another actuator's help if the load needs it.

        Tables with their own axes follow, by what a ``glance`` has shown of their inputs.
        """
        point = self.trimmed_by_load(unit, targets)
        for _ in range(SETTLING_TURNS if self.known.draft.tables else 0):
            point = self.trimmed_by_load(self._looked_up(point, glance), targets)
        if len(targets) == 1:
            point = self._helped(point, targets[0])
        return self._looked_up(point, glance)

    def trimmed_by_load(self, unit: Floats, targets: list[Floats]) -> Floats:
        """The setting near ``unit`` that comes closest to the targets."""
        space = self.known.space
        return np.asarray(space.snapped(self.known.trimmer.trim(space.snapped(unit[None]), targets, self._box))[0])

    def _looked_up(self, unit: Floats, glance: Glance | None) -> Floats:
        """The setting with what the draft's tables answer to it."""
        known, draft = self.known, self.known.draft
        if not draft.tables:
            return unit
        seen = glance.values.items() if glance else ()
        offsets = {name: value - known.models[name](glance.unit[None]) for name, value in seen if glance}
        tables = Tables.of(attrs.evolve(known.problem, offsets=offsets), draft.tables, draft.unit, draft.filled)
        in_every_cell = np.tile(unit, (known.space.cells, 1))
        return known.space.snapped(tables.looked_up(in_every_cell)[self.cell])

    @property
    def _box(self) -> tuple[Floats, Floats]:
        return self.known.space.lower[self.cell], self.known.space.upper[self.cell]

    def _helped(self, point: Floats, target: Floats) -> Floats:
        space, models = self.known.space, self.known.models
        if self._tolerance_used(point[None], target)[0] < NEEDS_HELP:
            return point
        room = np.minimum(HELPER_STEP_SHARE * space.steps.leeway, TUNING.helper_distance)
        box = np.maximum(self._box[0], point - room), np.minimum(self._box[1], point + room)
        columns = np.argwhere(space.movable & ~space.tabled)
        helpers = [attrs.evolve(self.known.trimmer, columns=column) for column in columns]
        options = space.snapped(np.vstack([point, *(helper.trim(point[None], [target], box) for helper in helpers)]))
        misses = np.maximum(self._tolerance_used(options, target), GOOD_ENOUGH)
        effort = TRAVEL_COST * space.travel_s(point, options) / space.reading_s
        effort += BEND_COST * np.abs(options - point).sum(axis=1)
        danger = RISK_COST * np.maximum(risk(space, models, models.range_ends, options, options, caution=1.0), 0)
        return np.asarray(options[np.argmin(misses + effort + danger)])

    def _tolerance_used(self, unit: Floats, target: Floats) -> Floats:
        axis = self.known.space.axes[0]
        return np.asarray(np.abs(self.known.models[axis.name](unit) - target) / axis.tolerance[self.cell])
