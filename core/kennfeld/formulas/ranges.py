"""What a formula can do within its inputs' ranges: how far their bias carries, and whether it can fail."""

import math
from collections.abc import Mapping

import numpy as np

from kennfeld.formulas.channel import ComputedChannel
from kennfeld.formulas.formula import Values
from kennfeld.records.arrays import Bools, Floats

Ranges = Mapping[str, tuple[float, float]]

TRIALS = 4096
"""The combinations of inputs that are tried. They are the same each time."""
OVERHANG = 0.25
"""Inputs are drawn so far beyond their ranges, then clipped. That puts many at the ends, where worst cases lie."""
LARGEST_ACCURACY = 0.5
"""Inputs that can put a channel off by more than this share are taken not to bound it at all."""
UNBOUNDED = math.inf
INVALID_SHARE = 0.01
"""A formula is said to fail within the ranges if it does in more than this share of the trials."""


def inherited_accuracy(channel: ComputedChannel, accuracies: Mapping[str, float], ranges: Ranges) -> float:
    """The largest share by which the channel is off if each input is off by its accuracy, in the worst direction.

    It is `UNBOUNDED` for a difference that can come out near zero. Where a computed channel in the chain has an
    accuracy of its own, that counts, and not those of its inputs.
    """
    channel = channel.taking_as_given(accuracies)
    values = _trials(channel, ranges, OVERHANG)
    bias = _greatest_bias(channel, values, accuracies)
    with np.errstate(all="ignore"):
        shares = bias / np.abs(channel(values))
    counted = _possible(channel, values, ranges) & (bias > 0)
    worst = float(shares.max(initial=0, where=counted))
    return worst if worst <= LARGEST_ACCURACY else UNBOUNDED


def can_fail(channel: ComputedChannel, ranges: Ranges) -> bool:
    """Whether, well inside the ranges, a divisor passes through zero or a root or a logarithm is invalid."""
    direct = channel.taking_as_given(channel.chain.keys() - {channel.name})
    values = _trials(direct, ranges, overhang=0)
    for divisor in direct.chain[direct.name].divisors:
        found = divisor(values)
        if np.any(found > 0) and np.any(found < 0):
            return True
    return bool(np.isnan(direct(values)).mean() > INVALID_SHARE)


def _trials(channel: ComputedChannel, ranges: Ranges, overhang: float) -> dict[str, Floats]:
    rng = np.random.default_rng(0)
    values = {}
    for name in channel.inputs:
        low, high = ranges[name]
        shares = rng.uniform(-overhang, 1 + overhang, TRIALS).clip(0, 1)
        values[name] = low + shares * (high - low)
    return values


def _greatest_bias(channel: ComputedChannel, values: Values, accuracies: Mapping[str, float]) -> Floats:
    """How far the channel moves if all inputs are off so as to raise it, or all so as to lower it."""
    raising = {}
    lowering = {}
    for name, value in values.items():
        bias = accuracies.get(name, 0) * value
        lowers = channel.change(values, name, bias) < 0
        upwards = np.where(lowers, -bias, bias)
        raising[name] = value + upwards
        lowering[name] = value - upwards
    centre = channel(values)
    rise = np.abs(channel(raising) - centre)
    fall = np.abs(channel(lowering) - centre)
    return np.asarray(np.fmax(rise, fall))


def _possible(channel: ComputedChannel, values: Values, ranges: Ranges) -> Bools:
    """The trials in which every computed channel is inside its range too. If there is none, all valid ones."""
    known = channel.with_chain(values)
    inside = np.ones(TRIALS, bool)
    for name in channel.chain:
        low, high = ranges[name]
        inside &= (known[name] >= low) & (known[name] <= high)
    return inside if inside.any() else np.isfinite(known[channel.name])
