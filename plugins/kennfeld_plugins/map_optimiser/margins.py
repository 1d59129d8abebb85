"""Keeping a map away from the ends of the measurands' ranges, and from forbidden combinations."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.map_optimiser.tuning import OptimiserTuning
from kennfeld_plugins.map_optimiser.windows import WindowEnd
from kennfeld_plugins.models.engine import EngineModels

LEAST, FIRM, WIDE = range(3)
"""The kinds of margin. A cell that cannot keep the least is unreachable. The firm one allows for the model's error."""
BLOCKED = 100.0
"""Makes a way out of a forbidden box longer than any other."""


@attrs.frozen(eq=False)
class Margins:
    """What each cell keeps clear of.

    Attributes:
        distances: From each range's end. Scaled, and of shape (ends, kinds, c).
        windows: The ends of the measurands' windows.
    """

    models: EngineModels
    distances: Floats
    windows: tuple[WindowEnd, ...] = ()

    @classmethod
    def near(
        cls,
        models: EngineModels,
        unit: Floats,
        tuning: OptimiserTuning,
        offsets: Mapping[str, Floats],
        setbacks: Mapping[str, Floats],
    ) -> "Margins":
        """The margins for maps near ``unit``. See `MapProblem` for ``offsets`` and ``setbacks``."""
        distances = np.zeros((len(models.range_ends), WIDE + 1, len(unit)))
        for own, end in zip(distances, models.range_ends, strict=True):
            channel = models[end.name]
            noise = min(channel.scaled_noise(end.bound), tuning.greatest_noise)
            values = channel(unit)
            offset = channel.scale.scaled(values + offsets.get(end.name, 0.0)) - channel.scale.scaled(values)
            own += end.sign * offset
            own += (noise * np.array(tuning.margin_noises) + tuning.margin_extras)[:, None]
            own += np.outer(tuning.margin_errors, channel.scaled_error(unit))
            own[FIRM:] += setbacks.get(end.name, 0.0)
        return cls(models, distances)

    def missed_by(self, unit: Floats) -> Floats:
        """By how much each margin is missed; negative where it is kept. Shape (ends, kinds, c)."""
        beyond = [self.models.beyond(end, unit) for end in self.models.range_ends]
        return np.reshape(beyond, (-1, 1, len(unit))) + self.distances

    def beyond_windows(self, unit: Floats) -> Floats:
        """The sum of what each cell misses its windows by."""
        return sum((np.maximum(end.missed_by(unit), 0) for end in self.windows), np.zeros(len(unit)))

    def worst(self, unit: Floats, kind: int) -> Floats:
        """The most by which each cell misses a margin of this kind."""
        return np.asarray(self.missed_by(unit)[:, kind].max(axis=0, initial=-np.inf))


def forbidden_faces(space: MapSpace, unit: Floats, is_trimmed: Bools) -> tuple[Floats, Floats]:
    """How far each cell is outside each forbidden box, shape (c, k), and the way out, shape (c, k, d)."""
    low, high = space.forbidden.transpose(1, 0, 2)
    # The faces: below each actuator's interval, then above each.
    outside = np.concatenate([low - unit[:, None], unit[:, None] - high], axis=2)
    blocked = np.concatenate([low <= space.lower[:, None], high >= space.upper[:, None]], axis=2)
    # An actuator that is trimmed is spoken for, so it is the last way out.
    hindrance = (BLOCKED * blocked + np.tile(is_trimmed, 2)) * (outside <= 0)
    face = (outside - hindrance).argmax(axis=2)
    directions = np.vstack([-np.eye(space.dimensions), np.eye(space.dimensions)])
    return np.take_along_axis(outside, face[:, :, None], axis=2)[..., 0], directions[face]
