"""Where the actuators really stand: valves and vanes have backlash, and the air path follows with a lag."""

import functools
import itertools
import operator
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.models.dynamics.evidence import Evidence, quick_part
from kennfeld_plugins.models.dynamics.response import Response, first_order, retention, time_constant
from kennfeld_plugins.models.history import History

if TYPE_CHECKING:
    from kennfeld_plugins.models.channel import ChannelModel

BACKLASH_RANGE = (0.002, 0.05)
"""As a share of the actuator's range. Less than the first counts as none."""
DELAY_RANGE = (0.3, 10.0)
"""The same for an actuator's lag, as a delay in sampling periods."""
BACKLASH_PROBE = 0.004
DELAY_PROBE = 0.3
"""The steps of the finite differences."""
LONGEST_DELAY_STEP = 2.5
"""In one refinement, as the linearisation holds no further."""
GREATEST_MISFIT = 0.06
"""Scaled. A channel whose model errs by more is no witness."""
SIGNIFICANT = 4.0
"""In standard errors."""
FEWEST_ROWS = 50


@attrs.frozen(kw_only=True, eq=False)
class ActuatorResponse:
    """One value for each dynamic actuator.

    Attributes:
        backlash: How far the command can turn round before the actuator follows, as a share of its range.
        lag_s: The time constant with which its effect follows.
    """

    backlash: Floats
    lag_s: Floats

    @classmethod
    def ideal(cls, actuators: int) -> "ActuatorResponse":
        """Actuators that stand where they are told to."""
        none = np.zeros(actuators)
        return cls(backlash=none, lag_s=none)

    def positions(self, history: History) -> Floats:
        """Where the actuators stood in each row, shape (n, d)."""
        if not self.backlash.any() and not self.lag_s.any():
            return history.commands
        positions = history.commands.copy()
        for trace in history.traces:
            for column, (backlash, lag_s) in enumerate(zip(self.backlash, self.lag_s, strict=True)):
                engaged = _with_backlash(history.commands[trace.rows, column], backlash)
                positions[trace.rows, column] = first_order(engaged, lag_s, trace.period_s)
        return positions

    def refined(self, history: History, channels: Iterable[tuple["ChannelModel", Floats]]) -> "ActuatorResponse":
        """One Gauss-Newton step on the residuals of some channels, given with their measured values.

        What sets these effects apart from a sensor's lag is that they belong to one actuator, and show in all channels.
        """
        period_s = history.period_s
        delays = np.array([_delay(lag_s, period_s) for lag_s in self.lag_s])
        wider = attrs.evolve(self, backlash=self.backlash + BACKLASH_PROBE)
        slower = attrs.evolve(self, lag_s=_lags(delays + DELAY_PROBE, period_s))
        by_backlash = (wider.positions(history) - history.unit) / BACKLASH_PROBE
        by_delay = (slower.positions(history) - history.unit) / DELAY_PROBE
        witnesses = [
            (channel, values)
            for channel, values in channels
            if channel.misfit <= GREATEST_MISFIT and len(history.traced(values)) >= FEWEST_ROWS
        ]
        if not witnesses:
            return self
        by_effects = np.hstack([by_backlash, by_delay])
        each_sensor = np.eye(len(witnesses))
        evidence = [
            _evidence(history, *pair, by_effects, own) for pair, own in zip(witnesses, each_sensor, strict=True)
        ]
        sensor_delays = [channel.fitted_response.delay_s / period_s for channel, _ in witnesses]
        now = np.concatenate([self.backlash, delays, sensor_delays])
        least = np.repeat([BACKLASH_RANGE[0], DELAY_RANGE[0]], len(delays))
        backlash, new_delays = np.split(_evident(functools.reduce(operator.add, evidence), now, least), 2)
        new_delays = np.minimum(new_delays, np.minimum(delays + LONGEST_DELAY_STEP, DELAY_RANGE[1]))
        return ActuatorResponse(backlash=np.minimum(backlash, BACKLASH_RANGE[1]), lag_s=_lags(new_delays, period_s))


def _evident(evidence: Evidence, now: Floats, least: Floats) -> Floats:
    """The actuators' effects. The least evident is set to zero, again and again, until all that remain are clear.

    A delay that all actuators share looks just like one of all sensors. So the sensors' delays are fitted too, and
    may take on whatever they can explain.

    Args:
        evidence: For changes of the effects, and then of the sensors' delays.
        now: Their present values.
        least: For each effect, the size below which it counts as none.
    """
    effects, free = len(least), np.ones(len(now), bool)
    while True:
        changes, errors = evidence.solve(free, given=-now)
        values = now + changes
        clearness = values[:effects] / np.maximum(SIGNIFICANT * errors[:effects], least)
        clearness = np.where(free[:effects], clearness, np.inf)
        if clearness.min() < 1:
            free[clearness.argmin()] = False
        elif (values[effects:] < 0).any():
            free[effects + values[effects:].argmin()] = False
        else:
            return values[:effects]


def _with_backlash(commands: Floats, backlash: float) -> Floats:
    """The actuator stays put until the command is half of the backlash away, and is then dragged along."""
    if not backlash:
        return commands
    half = backlash / 2
    # Between two turning points the command is monotonic, so only those need a loop.
    moves = np.flatnonzero(np.diff(commands))
    rising = commands[moves + 1] > commands[moves]
    turns = np.append(0, moves[1:][rising[1:] != rising[:-1]])
    at_turns = itertools.accumulate(commands[turns].tolist(), lambda at, to: min(max(at, to - half), to + half))
    last_turn = np.searchsorted(turns, np.arange(len(commands)), side="right") - 1
    return np.clip(np.fromiter(at_turns, float)[last_turn], commands - half, commands + half)


def _evidence(history: History, channel: "ChannelModel", values: Floats, by_effects: Floats, own: Floats) -> Evidence:
    """What one channel's samples say. ``own`` is 1 for its sensor, and 0 for the others."""
    rows = history.traced(values)
    slopes = channel.gradient(history.unit)
    shown = channel.shown(history)
    by_actuators = history.lagged(np.tile(slopes, 2) * by_effects, channel.fitted_response)
    by_sensor = history.lagged(shown, Response(dead_s=history.period_s)) - shown
    table = np.column_stack([by_actuators, np.outer(by_sensor, own), values - shown])
    table = quick_part(table[rows] / channel.scatter(shown[rows])[:, None])
    return Evidence.of(table[:, :-1], table[:, -1])


def _delay(lag_s: float, period_s: float) -> float:
    kept = retention(lag_s, period_s)
    return kept / (1 - kept)


def _lags(delays: Floats, period_s: float) -> Floats:
    return np.array([time_constant(delay / (1 + delay), period_s) for delay in delays])
