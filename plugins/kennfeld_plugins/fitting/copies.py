"""Small networks that copy the fitted models. The map optimiser asks too often for a blend to answer in time."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bools, Floats, TrainingData
from kennfeld_plugins.fitting.clearance import cliff_model, with_berth
from kennfeld_plugins.fitting.table import InputScale
from kennfeld_plugins.fitting.validated import ValidatedChannel
from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.plugin import CheckedRegression, ModelPlugin
from kennfeld_plugins.models.range_ends import RangeEnd

Guesses = Callable[[Floats], Bools]

POINTS = 500
ERROR_POINTS = 200
"""A copy learns the model's value at so many points, and its uncertainty at the first so many of them."""
FIRST_ROUNDS, LATER_ROUNDS = 2, 2
DATA_JITTER, MAP_JITTER = 0.15, 0.04
"""The points are scattered by so much round the data, and round the map once there is one."""
MAP_SHARE = 0.7
EXACTNESS = 0.15
"""A copy should be right to within this share of the model's own error."""
ERROR_EXACTNESS = 0.1
LEAST_ERROR = 1e-3


@attrs.frozen(eq=False)
class _Copy:
    """Implements `ScaledFunction`. The uncertainty is learnt as a logarithm."""

    values: CheckedRegression
    log_errors: CheckedRegression
    input_scale: InputScale

    def predict(self, inputs: Floats) -> Floats:
        return self.values.predict(self.input_scale(inputs))

    def gradient(self, inputs: Floats) -> Floats:
        return self.values.gradient(self.input_scale(inputs)) / self.input_scale.span

    def uncertainty(self, inputs: Floats) -> Floats:
        return np.exp(np.minimum(self.log_errors.predict(self.input_scale(inputs)), 0.0))

    def save(self) -> Mapping[str, Any]:
        return {}


@attrs.frozen(kw_only=True, eq=False)
class _CopiedChannel(ChannelModel):
    """The margins to the ranges are seldom worked out, and so can come from the ``original``.

    Attributes:
        is_guess: Tells the settings that get no margin, as their cells are marked as guesses anyway.
    """

    original: ChannelModel
    is_guess: Guesses | None

    def scaled_error(self, unit: Floats) -> Floats:
        errors = self.original.scaled_error(unit)
        return np.where(self.is_guess(unit), 0.0, errors) if self.is_guess else errors


class Copier:
    """Keeps a copy of each channel that it is asked for, and improves it where the map has moved to."""

    def __init__(self, models: EngineModels, rng: Generator, is_guess: Guesses | None) -> None:
        study = models.study
        self._is_guess = is_guess
        self._models = models
        self._rng = rng
        self._plugin = ModelPlugin({"plugin": "network"}, study.path.parent, study.domain)
        self._input_scale = InputScale.of(study, models.visited)
        self._copies: dict[str, _Copy] = {}
        self._cliffs: dict[RangeEnd, ChannelModel | None] = {}

    def copied(self, ends: Sequence[RangeEnd], near: Floats | None = None) -> EngineModels:
        """Models of the judged channels and of these ends. They are closest to the originals ``near`` a map."""
        study, points = self._models.study, self._points(near)
        channels = {name: self._copy_of(name, self._models[name], points) for name in study.judged}
        guarded = []
        for end in ends:
            if cliff := self._cliff(end, channels[study.map.torque]):
                channels[end.name] = cliff
                guarded.append(end)
                continue
            original, moved = with_berth(self._models, end)
            known = channels.get(end.name) or self._copy_of(end.name, original, points)
            channels[end.name] = attrs.evolve(cast(_CopiedChannel, known), original=original)
            guarded.append(moved)
        return attrs.evolve(self._models, by_name=channels, range_ends=tuple(guarded))

    def _cliff(self, end: RangeEnd, torque: ChannelModel) -> ChannelModel | None:
        if end not in self._cliffs:
            self._cliffs[end] = cliff_model(self._models, end, torque, self._rng)
        return self._cliffs[end]

    def _copy_of(self, name: str, channel: ChannelModel, points: Floats) -> ChannelModel:
        if name in self._models.study.actuators:
            return channel
        self._copies[name] = self._improved(name, points)
        return _CopiedChannel(
            scale=channel.scale,
            regression=self._copies[name],
            misfit=channel.misfit,
            original=channel,
            is_guess=self._is_guess,
        )

    def _points(self, near: Floats | None) -> Floats:
        points = self._scattered(self._models.visited, DATA_JITTER)
        if near is not None and len(near):
            at_map = self._rng.random((POINTS, 1)) < MAP_SHARE
            points = np.where(at_map, self._scattered(near, MAP_JITTER), points)
        return points

    def _scattered(self, centres: Floats, jitter: float) -> Floats:
        """Within what the data and the centres span, and on the positions of discrete actuators."""
        domain = self._models.study.domain
        least, greatest = self._models.data_extent
        chosen = centres[self._rng.integers(len(centres), size=POINTS)]
        moved = chosen + jitter * (greatest - least) * self._rng.standard_normal(chosen.shape)
        moved = np.clip(moved, np.minimum(least, chosen), np.maximum(greatest, chosen))
        return np.where(domain.discrete[domain.dynamic], self._rng.permuted(chosen, axis=0), moved)

    def _improved(self, name: str, points: Floats) -> _Copy:
        channel = cast(ValidatedChannel, self._models[name])
        old = self._copies.get(name)
        inputs = self._input_scale(points)
        errors = np.maximum(channel.scaled_uncertainty(points[:ERROR_POINTS]), LEAST_ERROR)
        noise = np.full(POINTS, EXACTNESS * np.median(errors))
        of_values = TrainingData(channel=name, inputs=inputs, targets=channel.scaled(points), noise=noise)
        noise = np.full(ERROR_POINTS, ERROR_EXACTNESS)
        of_errors = TrainingData(channel=name, inputs=inputs[:ERROR_POINTS], targets=np.log(errors), noise=noise)
        values = self._fitted(of_values, old.values if old else None)
        if old and name not in self._models.study.judged:  # Only the judged channels' uncertainty is charged for.
            return attrs.evolve(old, values=values)
        return _Copy(values, self._fitted(of_errors, old.log_errors if old else None), self._input_scale)

    def _fitted(self, data: TrainingData, start: CheckedRegression | None) -> CheckedRegression:
        regression = self._plugin.fit(data, start, self._rng, quick=False)
        for _ in range((LATER_ROUNDS if start else FIRST_ROUNDS) - 1):
            regression = self._plugin.fit(data, regression, self._rng, quick=False)
        return regression
