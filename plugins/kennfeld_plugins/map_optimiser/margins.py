"""Keeping a map away from the ends of the measurands' ranges, and from forbidden combinations."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.map_optimiser.tuning import OptimiserTuning
from kennfeld_plugins.map_optimiser.windows import WindowEnd
from kennfeld_plugins.models.engine import EngineModels

KINDS = 3
LEAST, FIRM, WIDE = range(KINDS)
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
        ends = models.range_ends
        distances = np.zeros((len(ends), KINDS, len(unit)))
        for own, end in zip(distances, ends, strict=True):
            channel = models[end.name]
            modelled = channel(unit)
            corrected = modelled + offsets.get(end.name, 0.0)
            offset = channel.scale.scaled(corrected) - channel.scale.scaled(modelled)
            noise = min(channel.scaled_noise(end.bound), tuning.greatest_noise)
            for_noise = noise * np.array(tuning.margin_noises) + tuning.margin_extras
            for_error = np.outer(tuning.margin_errors, channel.scaled_error(unit))
            own += end.sign * offset
            own += for_noise[:, None]
            own += for_error
            own[FIRM:] += setbacks.get(end.name, 0.0)
        return cls(models, distances)

    def missed_by(self, unit: Floats) -> Floats:
        """By how much each margin is missed; negative where it is kept. Shape (ends, kinds, c)."""
        models = self.models
        beyond = [models.beyond(end, unit) for end in models.range_ends]
        for_each_kind = np.reshape(beyond, (-1, 1, len(unit)))
        return for_each_kind + self.distances

    def beyond_windows(self, unit: Floats) -> Floats:
        """The sum of what each cell misses its windows by."""
        missed = np.zeros(len(unit))
        for end in self.windows:
            missed += np.maximum(end.missed_by(unit), 0)
        return missed

    def worst(self, unit: Floats, kind: int) -> Floats:
        """The most by which each cell misses a margin of this kind."""
        by_end = self.missed_by(unit)[:, kind]
        return np.asarray(by_end.max(axis=0, initial=-np.inf))


def forbidden_faces(space: MapSpace, unit: Floats, is_trimmed: Bools) -> tuple[Floats, Floats]:
    """How far each cell is outside each forbidden box, shape (c, k), and the way out, shape (c, k, d)."""
    low, high = space.forbidden.transpose(1, 0, 2)
    # The faces: below each actuator's interval, then above each.
    settings = unit[:, None]
    outside = np.concatenate([low - settings, settings - high], axis=2)
    no_room_below = low <= space.lower[:, None]
    no_room_above = high >= space.upper[:, None]
    blocked = np.concatenate([no_room_below, no_room_above], axis=2)
    # An actuator that is trimmed is spoken for, so it is the last way out.
    reluctance = BLOCKED * blocked + np.tile(is_trimmed, 2)
    hindrance = reluctance * (outside <= 0)
    face = (outside - hindrance).argmax(axis=2)
    distances = np.take_along_axis(outside, face[:, :, None], axis=2)
    upwards = np.eye(space.dimensions)
    directions = np.vstack([-upwards, upwards])
    return distances[..., 0], directions[face]
