"""Correcting a computed channel's readings through its inputs.

Each input has one sensor, whose response can be identified. Their product, unaligned, responds like no sensor.
"""

from collections.abc import Iterable

import attrs
import numpy as np

from kennfeld.formulas.channel import ComputedChannel
from kennfeld.records.arrays import Floats
from kennfeld.records.corrections import Corrections
from kennfeld.records.points import Points


def through_inputs(corrections: Corrections, readings: Points, channels: Iterable[ComputedChannel]) -> Corrections:
    """The corrections, with those of these channels worked out from their inputs' and not from their own models."""
    for channel in channels:
        corrections = attrs.evolve(
            corrections,
            effects=_effects(corrections, readings, channel),
            least_noise=_least_noise(corrections.least_noise, readings, channel),
        )
    return corrections


def _effects(corrections: Corrections, readings: Points, channel: ComputedChannel) -> dict[str, Points]:
    """The causes are taken out one after another, so the corrected reading is the formula of the corrected inputs."""
    effects = {}
    before = {name: readings[name] for name in channel.inputs}
    for cause, effect in corrections.effects.items():
        after = {name: values - effect.columns.get(name, 0) for name, values in before.items()}
        # One wrong model of the cell can mislead the corrections of all inputs, so their errors add in full.
        error = sum(np.abs(channel.change(before, name, effect.error(name))) for name in channel.inputs)
        effects[cause] = _with(effect, channel.name, channel(before) - channel(after), error)
        before = after
    return effects


def _least_noise(least_noise: Points, readings: Points, channel: ComputedChannel) -> Points:
    """The samples of an input that holds its value agree, and yet it has noise."""
    noise = {name: np.maximum(readings.error(name), least_noise.columns.get(name, 0)) for name in channel.inputs}
    return _with(least_noise, channel.name, channel.standard_error(readings.columns, noise), error=0.0)


def _with(table: Points, name: str, values: Floats, error: Floats | float) -> Points:
    """Where the formula fails, the channel's own model stands."""
    valid = np.isfinite(values + error)
    columns = {**table.columns, name: np.where(valid, values, table.columns.get(name, 0))}
    errors = {**table.errors, name: np.where(valid, error, table.error(name))}
    return Points(columns, errors=errors)
