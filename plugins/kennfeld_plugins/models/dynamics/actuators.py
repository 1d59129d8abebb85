"""Where the actuators really stand: valves and vanes have backlash, and the air path follows with a lag."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_plugins.models.dynamics.evidence import quick_part, regress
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
TELLING_INFLUENCE = 0.2
"""An actuator can serve as the prompt one if its delay shows this share as much as the most telling one's."""
SIGNIFICANT = 4.0
"""In standard errors."""
FEWEST_ROWS = 50


@attrs.frozen(kw_only=True, eq=False)
class ActuatorResponse:
    """One value for each dynamic actuator.

    Attributes:
        backlash: How far the command can turn round before the actuator follows, as a share of its range.
        lag_s: The time constant with which its effect follows.
        backlash_error: The standard error of ``backlash``.
    """

    backlash: Floats
    lag_s: Floats
    backlash_error: Floats

    @classmethod
    def ideal(cls, actuators: int) -> "ActuatorResponse":
        """Actuators that stand where they are told to."""
        none = np.zeros(actuators)
        return cls(backlash=none, lag_s=none, backlash_error=none)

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
        linearised = [
            _linearised(history, *pair, by_backlash, by_delay) for pair in channels if pair[0].misfit <= GREATEST_MISFIT
        ]
        linearised = [(design, residuals) for design, residuals in linearised if len(residuals) >= FEWEST_ROWS]
        if not linearised:
            return self
        designs, residuals = map(list, zip(*linearised, strict=True))
        changes, errors = _with_one_prompt_actuator(designs, residuals, delays)
        backlash_changes, delay_changes = np.split(changes, 2)
        delay_changes = np.clip(delay_changes, -LONGEST_DELAY_STEP, LONGEST_DELAY_STEP)
        backlash_errors, delay_errors = np.split(errors, 2)
        return ActuatorResponse(
            backlash=_if_evident(self.backlash + backlash_changes, backlash_errors, BACKLASH_RANGE),
            lag_s=_lags(_if_evident(delays + delay_changes, delay_errors, DELAY_RANGE), period_s),
            backlash_error=np.minimum(backlash_errors, BACKLASH_RANGE[1]),
        )


def _with_one_prompt_actuator(designs: list[Floats], residuals: list[Floats], delays: Floats) -> tuple[Floats, Floats]:
    """The changes of the backlashes and of the delays, and their errors, if the quickest actuator has no delay.

    A delay that all actuators have looks just like one of all sensors, and counts as theirs.
    """
    count = len(delays)
    changes, _ = regress(designs, residuals)
    influence = np.linalg.norm(np.vstack(designs)[:, count:], axis=0)
    telling = influence >= TELLING_INFLUENCE * influence.max()
    prompt = int(np.argmin(np.where(telling, delays + changes[count:], np.inf)))
    column = count + prompt
    others = [np.delete(design, column, axis=1) for design in designs]
    remaining = [own + delays[prompt] * design[:, column] for design, own in zip(designs, residuals, strict=True)]
    changes, errors = regress(others, remaining)
    return np.insert(changes, column, -delays[prompt]), np.insert(errors, column, np.inf)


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


def _linearised(
    history: History, channel: "ChannelModel", values: Floats, by_backlash: Floats, by_delay: Floats
) -> tuple[Floats, Floats]:
    """How a channel's samples would change with each backlash and delay, and what is unexplained in them."""
    rows = history.traced(values)
    if len(rows) < FEWEST_ROWS:
        return np.empty(0), np.empty(0)
    slopes = channel.gradient(history.unit)
    shown = channel.shown(history)
    design = history.lagged(np.hstack([slopes * by_backlash, slopes * by_delay]), channel.fitted_response)
    # The sensor's own delay may be off by what it has absorbed of the actuators'. That must not count as evidence.
    later = history.lagged(shown, Response(dead_s=history.period_s)) - shown
    scatter = channel.scatter(shown[rows])[:, None]
    table = quick_part(np.column_stack([design, values - shown, later])[rows] / scatter)
    table, later = table[:, :-1], table[:, -1]
    table = table - np.outer(later, later @ table / (later @ later or 1.0))
    return table[:, :-1], table[:, -1]


def _if_evident(values: Floats, errors: Floats, plausible: tuple[float, float]) -> Floats:
    least, most = plausible
    return np.where(values > np.maximum(SIGNIFICANT * errors, least), np.minimum(values, most), 0.0)


def _delay(lag_s: float, period_s: float) -> float:
    kept = retention(lag_s, period_s)
    return kept / (1 - kept)


def _lags(delays: Floats, period_s: float) -> Floats:
    return np.array([time_constant(delay / (1 + delay), period_s) for delay in delays])
