"""Running the models along recent samples, to tell a reading's steady state from what had not settled yet."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from kennfeld import Corrections, Floats, Ints, Points, Study
from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.dynamics.drift import TRACKING_S
from kennfeld_plugins.models.dynamics.heat import HEAT_LAGS_S
from kennfeld_plugins.models.dynamics.response import SETTLED_AFTER_LAGS
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.signal import Signal

HEAT_MEMORY_LAGS = 4
BACKLASH_MEMORY = 300
"""Within so many samples, each actuator has almost surely been moved by more than its backlash."""
LEAST_RUN_UP = 20
LAG_ERROR = 0.1
HEAT_ERROR = 0.15
BACKLASH_ERROR = 0.15
"""The standard error of each correction, as a share of it."""
LONGEST_WAIT_S = 1200.0


class Replayed(NamedTuple):
    """One channel in each sample.

    Attributes:
        measured: NaN for a glitch, and for the repeat of a held value.
        steady: The steady state at the command.
        engaged: The same where the backlash left the actuators.
        lagged: That as the actuators' and the sensor's lags show it.
        warm: With the engine's heat too.
        shown: With the drift too: what the sensor should have given.
        settling_errors: The standard error of ``warm - engaged``.
        sources: For each sample, the one whose value it repeats; itself unless the sensor holds.
    """

    measured: Floats
    steady: Floats
    engaged: Floats
    lagged: Floats
    warm: Floats
    shown: Floats
    settling_errors: Floats
    sources: Ints


class _Effects(NamedTuple):
    """What each cause added to a reading of one channel. See `Corrections`."""

    settling: Any = 0.0
    settling_error: Any = 0.0
    backlash: Any = 0.0
    backlash_error: Any = 0.0
    drift: Any = 0.0
    least_noise: Any = 0.0


@attrs.frozen(eq=False, slots=False)
class Replay:
    """A stretch of this run's samples, and the models to explain it with."""

    models: EngineModels
    history: History
    _replayed: dict[str, Replayed] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, models: EngineModels, samples: Points, first: int) -> "Replay":
        """The samples from the ``first`` on, and enough before them for the past to be forgotten."""
        sample_s = models.study.bench.sample_s
        channels = models.by_name.values()
        memories_s = [channel.response.memory_s for channel in channels]
        memories_s.append(SETTLED_AFTER_LAGS * models.actuators.lag_s.max(initial=0))
        if any(channel.heat for channel in channels):
            memories_s.append(HEAT_MEMORY_LAGS * max(HEAT_LAGS_S))
        if any(channel.drift.quick_bound for channel in channels):
            memories_s.append(SETTLED_AFTER_LAGS * TRACKING_S)
        run_up = max(
            int(max(memories_s) / sample_s), BACKLASH_MEMORY if models.actuators.backlash.any() else LEAST_RUN_UP
        )
        history = History.of_samples(models.study, samples.take(slice(max(first - run_up, 0), None)))
        return cls(models, models.as_run(history))

    def channel(self, name: str) -> Replayed:
        """A modelled channel."""
        if name not in self._replayed:
            self._replayed[name] = self._replay(name)
        return self._replayed[name]

    def wait_s(self, name: str, allowed_gap: float, *, renewed: bool) -> float:
        """How much longer the bench must stand until the sensor is so near to its steady state.

        Slow heat is left to `warming_s`. A meter that holds its values is waited for only if its value must be
        ``renewed``.
        """
        response, replayed = self.models[name].response, self.channel(name)
        sample_s = self.history.period_s
        gaps = np.abs(replayed.lagged - replayed.engaged[-1])
        shown_gap = gaps[replayed.sources[-1]] if renewed else gaps[-1]
        if max(shown_gap, gaps[-1]) <= allowed_gap:
            return 0.0
        waits_s = np.arange(0, LONGEST_WAIT_S, sample_s)
        still_s = self._still_s[-1]
        remainders = response.remainder(still_s + waits_s)
        settled = gaps[-1] * remainders <= allowed_gap * remainders[0]
        wait_s = float(waits_s[settled.argmax() if settled.any() else -1])
        if not (renewed and response.hold_s):
            return wait_s
        # A held value counts only once it has been renewed.
        age_s = (len(gaps) - 1 - replayed.sources[-1]) * sample_s
        return float(max(np.ceil((age_s + wait_s) / response.hold_s), 1) * response.hold_s - age_s)

    def warming_s(self, name: str, allowed_error: float) -> float:
        """How much longer the bench must stand until the correction for slow heat has so small a standard error."""
        heat, coldness = self.models[name].heat, self.history.coldness
        if coldness is None or not heat:
            return 0.0
        waits_s = np.arange(0, LONGEST_WAIT_S, self.history.period_s)
        ahead = coldness[-1] * np.exp(-waits_s[:, None] / HEAT_LAGS_S)
        shares = np.hypot(HEAT_ERROR * (heat.factor(ahead) - 1), heat.uncertainty(ahead))
        small = shares * abs(self.channel(name).steady[-1]) <= allowed_error
        return float(waits_s[small.argmax() if small.any() else -1])

    def corrections(self, windows: Sequence[Floats], names: Sequence[str]) -> Corrections:
        """For some measurands of readings that averaged the samples at these times. ``per_torque`` is left out."""
        time_s = self.history.points.time_s
        rows = [np.minimum(np.searchsorted(time_s, window), len(time_s) - 1) for window in windows]
        found = {name: _Effects(*np.transpose([self._effects(name, own) for own in rows])) for name in names}

        def table(field: str) -> dict[str, Floats]:
            return {name: getattr(effects, field) for name, effects in found.items()}

        effects = {
            "settling": Points(table("settling"), errors=table("settling_error")),
            "backlash": Points(table("backlash"), errors=table("backlash_error")),
            "drift": Points(table("drift")),
        }
        return Corrections(effects=effects, least_noise=Points(table("least_noise")), per_torque=Points({}))

    def _effects(self, name: str, rows: Ints) -> "_Effects":
        if not len(rows):
            return _Effects()
        channel, replayed = self.models[name], self.channel(name)
        sources = replayed.sources[rows]
        steady, engaged = replayed.steady[rows].mean(), replayed.engaged[rows].mean()
        warm, shown = replayed.warm[sources].mean(), replayed.shown[sources].mean()
        weights = np.unique(sources, return_counts=True)[1] / len(sources)
        return _Effects(
            settling=warm - engaged,
            settling_error=replayed.settling_errors[sources].mean() + self._stale_error(name, rows, sources),
            backlash=engaged - steady,
            backlash_error=BACKLASH_ERROR * abs(engaged - steady),
            drift=shown - warm,
            least_noise=channel.noise.at(steady) * np.linalg.norm(weights) if channel.response.hold_s else 0.0,
        )

    def _stale_error(self, name: str, rows: Ints, sources: Ints) -> float:
        """A value that is held from another setting says little of this one, so the model's error counts."""
        channel, replayed = self.models[name], self.channel(name)
        stale = (self.history.commands[sources] != self.history.commands[rows]).any(axis=1)
        steady = replayed.steady[rows[-1]]
        change = np.abs(replayed.steady[sources] - steady)
        return float(np.mean(stale * (channel.misfit * channel.scale.slope(steady) + LAG_ERROR * change)))

    @cached_property
    def _still_s(self) -> Floats:
        """For each sample, how long the command had not changed."""
        rows = np.arange(len(self.history))
        moved = np.diff(self.history.commands, axis=0, prepend=np.nan).any(axis=1)
        last_move = np.maximum.accumulate(np.where(moved, rows, 0))
        return np.asarray((rows - last_move) * self.history.period_s)

    @cached_property
    def _engaged(self) -> Floats:
        actuators = self.models.actuators
        return attrs.evolve(actuators, lag_s=np.zeros_like(actuators.lag_s)).positions(self.history)

    def _replay(self, name: str) -> Replayed:
        history, channel = self.history, self.models[name]
        study, response = self.models.study, channel.response
        steady = _on_distinct(channel, history.commands)
        rows = np.arange(len(history))
        if name in study.actuators:
            return Replayed(history.points[name], steady, steady, steady, steady, steady, np.zeros(len(steady)), rows)
        engaged = steady if self._engaged is history.commands else _on_distinct(channel, self._engaged)
        cold = steady if history.unit is history.commands else channel(history.unit)
        lagged = warm = history.lagged(cold, response)
        if channel.heat:
            warm = history.lagged(cold * channel.heat.factor(history.coldness), response)
        measured = Signal.of(study, history, name, hold_s=response.hold_s).raw
        misfit = channel.misfit * channel.scale.slope(warm)
        drift = channel.drift.tracked(
            history.points.time_s, history.period_s, measured, warm, channel.noise.at(warm), misfit
        )
        shown = warm * (1 + _needed_part(study, name, drift, warm))
        # What has not come through yet is known only as well as the model knows the step to here.
        unseen = 2 * misfit * response.remainder(self._still_s + history.period_s)
        heat_errors = np.hypot(HEAT_ERROR * (warm - lagged), channel.heat.uncertainty(history.coldness) * lagged)
        errors = np.hypot(LAG_ERROR * np.abs(lagged - engaged) + unseen, heat_errors)
        sources = np.maximum.accumulate(np.where(np.isfinite(measured), rows, 0)) if response.hold_s else rows
        return Replayed(measured, steady, engaged, lagged, warm, shown, errors, sources)


def _needed_part(study: Study, name: str, drift: Floats, values: Floats) -> Floats:
    """Of the torque's drift, only as much is corrected as the tolerance keeps no room for.

    The accuracy bounds the error of a reading as it is. It does not bound that of a correction, as what the model
    gets wrong looks just like drift.
    """
    accuracy = study.accuracy(name)
    if name != study.map.torque or not accuracy or study.map.placement != "breakpoint":
        return drift
    room = study.torque_tolerance - study.reading_tolerance(values)
    uncovered = np.maximum(accuracy - room / np.maximum(np.abs(values), study.torque_tolerance), 0)
    return np.asarray(np.clip(drift, -uncovered, uncovered))


def _on_distinct(channel: ChannelModel, unit: Floats) -> Floats:
    """The steady state in each row, worked out once for a setting that is held."""
    moved = np.diff(unit, axis=0, prepend=np.nan).any(axis=1)
    return channel(unit[moved])[np.cumsum(moved) - 1]
