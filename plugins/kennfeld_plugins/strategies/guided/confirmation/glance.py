"""What the engine shows while it stands at one setting, before a reading is taken."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.models.replay import Replay

TINY = 1e-9


@attrs.frozen(kw_only=True, eq=False)
class Glance:
    """The steady state at ``unit``: the models' values, corrected by what they miss the samples there by.

    Attributes:
        values: Of the channels that were looked at.
        errors: Their standard errors.
    """

    unit: Floats
    values: Mapping[str, float]
    errors: Mapping[str, float]

    @classmethod
    def of(cls, replay: Replay, count: int, names: Iterable[str]) -> "Glance":
        """From the last ``count`` samples of a replay. Those that are still far from settled count less."""
        values, errors = {}, {}
        unit = replay.history.commands[-1]
        for name in names:
            channel, replayed = replay.models[name], replay.channel(name)
            steady = float(replayed.steady[-1])
            misses = (replayed.measured - replayed.shown)[-count:]
            fresh = np.isfinite(misses)
            model_error = channel.misfit * float(channel.scale.slope(steady))
            if not fresh.any():
                values[name], errors[name] = steady, 2 * model_error
                continue
            unsettled = replayed.settling_errors[-count:][fresh]
            noise = float(channel.noise.at(steady)) + TINY * float(channel.scale.slope(steady))
            weights = 1 / (1 + (unsettled / noise) ** 2)
            weights /= weights.sum()
            values[name] = steady + float(weights @ misses[fresh])
            errors[name] = float(np.hypot(noise * np.linalg.norm(weights), weights @ unsettled))
        return cls(unit=unit, values=values, errors=errors)

    def misses(self, space: MapSpace, cell: int) -> tuple[Floats, Floats]:
        """How far each axis is from the cell's breakpoint, and the standard error of that, in tolerances."""
        tolerances = np.array([axis.tolerance[cell] for axis in space.axes])
        misses = np.array([abs(self.values[axis.name] - axis.target[cell]) for axis in space.axes])
        errors = np.array([self.errors[axis.name] for axis in space.axes])
        return misses / tolerances, errors / tolerances
