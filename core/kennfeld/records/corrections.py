"""What lies between a steady-state reading and the engine's true steady state, as far as a run can tell."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats
from kennfeld.records.points import Points


@attrs.frozen(kw_only=True, eq=False)
class Corrections:
    """Tables with a row for each reading, and a column for each channel that has a model.

    Attributes:
        effects: For each cause (``settling``, ``backlash``, ``drift``), what it added to the reading, with errors.
        least_noise: The standard error that a reading has even if its samples agree, as those of a held value do.
        per_torque: How much each channel rises when the load is trimmed to one more unit of torque.
    """

    effects: Mapping[str, Points]
    least_noise: Points
    per_torque: Points

    def apply(self, readings: Points) -> Points:
        """The readings less the effects, whose errors add to their own."""
        columns, errors = dict(readings.columns), dict(readings.errors)
        effects = self.effects.values()
        for name, least_noise in self.least_noise.columns.items():
            noise = np.maximum(readings.error(name), least_noise)
            columns[name] = readings[name] - sum(effect[name] for effect in effects)
            errors[name] = np.linalg.norm([noise, *(effect.error(name) for effect in effects)], axis=0)
        return Points(columns, time_s=readings.time_s, origin=readings.origin, errors=errors)

    def take(self, rows: ArrayLike) -> "Corrections":
        """Those of these rows. A row of -1 has none."""
        return Corrections(
            effects={cause: _take(effect, rows) for cause, effect in self.effects.items()},
            least_noise=_take(self.least_noise, rows),
            per_torque=_take(self.per_torque, rows),
        )

    def followed_by(self, later: "Corrections") -> "Corrections":
        """The rows of both. A channel that only one of them has is not corrected in the other's."""
        return Corrections(
            effects={cause: _joined(effect, later.effects[cause]) for cause, effect in self.effects.items()},
            least_noise=_joined(self.least_noise, later.least_noise),
            per_torque=_joined(self.per_torque, later.per_torque),
        )


def _joined(first: Points, second: Points) -> Points:
    names = [*first.columns, *second.columns]
    parts = [
        part.with_columns({name: np.zeros(len(part)) for name in names if name not in part.columns})
        for part in (first, second)
    ]
    return Points.concat(parts)


def _take(table: Points, rows: ArrayLike) -> Points:
    def taken(column: Floats) -> Floats:
        return np.append(column, 0.0)[np.asarray(rows, np.intp)]

    columns = {name: taken(column) for name, column in table.columns.items()}
    return Points(columns, errors={name: taken(error) for name, error in table.errors.items()})
