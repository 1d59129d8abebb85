"""Putting steady-state readings, corrected for what had not settled, in the place of what sweeps and models claimed."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from kennfeld.bench.log import BenchLog, Key
from kennfeld.formulas.corrections import through_inputs
from kennfeld.hooks.access import State
from kennfeld.loop.envelope import credible
from kennfeld.loop.ledger import Ledger
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.corrections import Corrections
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.records.reading import Reading, pool, pool_by_setting
from kennfeld.selection.margins import Evidence
from kennfeld.study.schema import Study

LEAST_DRIFT = 1e-5
"""As a share of the range. A noiseless simulator's last digits are no drift."""
CONTRADICTION_SIGMAS = 2.0
"""A new correction takes the place of an old one if they differ by more than so many of the larger standard error."""


class Confirmations:
    """The readings that can confirm a cell. Their corrections are kept in the ledger, as of the last `correct`."""

    def __init__(self, study: Study, log: BenchLog, ledger: Ledger) -> None:
        self._study = study
        self._log = log
        self._ledger = ledger

    def correct(self, trainer: Any, state: State) -> None:
        """Have the models explain every confirming reading, and see how far the reference point has drifted."""
        streaks = list(self._log.confirming_streaks().values())
        corrections = self._explained(trainer, state, streaks)
        if corrections is None:
            return
        readings = [pool(streak) for streak in streaks]
        corrections = self._with_earlier(corrections, readings)
        self._keep(self._identities(readings), corrections)
        self._add_references(trainer, state)

    def correct_latest(self, trainer: Any, state: State) -> Points | None:
        """The newest reading as a verdict would take it; None if it confirms nothing, or there are no models."""
        streak = self._log.confirming_streaks().get(self._log.key(self._log.readings[-1]))
        new = self._explained(trainer, state, [streak] if streak else [])
        if streak is None or new is None:
            return None
        reading, saved = pool(streak), self._ledger.corrections
        identities = self._identities([reading])
        if saved is not None:
            new = _saved_corrections(saved).followed_by(new)
            identities = np.vstack([saved["readings"], identities])
        self._keep(identities, new)
        return self._corrected([reading])

    def _keep(self, identities: Floats, corrections: Corrections) -> None:
        self._ledger.corrections = {"readings": identities, **attrs.asdict(corrections, recurse=False)}

    def _explained(self, trainer: Any, state: State, streaks: list[list[Reading]]) -> Corrections | None:
        if not streaks:
            return None
        settings = np.array([self._log.key(streak[0]) for streak in streaks])
        windows = [self._log.averaged_times(streak) for streak in streaks]
        corrections: Corrections | None = trainer.explain_readings(state=state, settings=settings, windows=windows)
        computed = [channel for name, channel in self._study.formulas.items() if name in self._study.judged]
        if corrections is None or not computed:
            return corrections
        return through_inputs(corrections, self._log.as_points([pool(streak) for streak in streaks]), computed)

    def _add_references(self, trainer: Any, state: State) -> None:
        """Correct the new readings of the reference point for all but the drift, which they are to show."""
        ledger = self._ledger
        known = ledger.references or Points.empty(self._study.channels)
        readings = self._log.reference_readings[len(known) :]
        corrections = self._explained(trainer, state, [[reading] for reading in readings])
        if corrections is not None:
            others = {cause: effect for cause, effect in corrections.effects.items() if cause != "drift"}
            new = attrs.evolve(corrections, effects=others).apply(self._log.as_points(readings))
            ledger.references = Points.concat([known, new])
            ledger.drift = _drift(self._study, ledger.references)

    def _with_earlier(self, corrections: Corrections, readings: list[Reading]) -> Corrections:
        """A reading keeps its corrections until later models contradict them. It was trimmed by them."""
        rows = np.array(self._rows(readings))
        earlier = self._corrections(rows)
        if earlier is None:
            return corrections
        effects = {}
        for cause, new in corrections.effects.items():
            # A later estimate of the drift is no surer than the first.
            sigmas = np.inf if cause == "drift" else CONTRADICTION_SIGMAS
            effects[cause] = _kept(earlier.effects[cause], new, rows >= 0, sigmas)
        return attrs.evolve(corrections, effects=effects)

    def adopt(self, engine_map: EngineMap, earlier: Points) -> EngineMap:
        """The map with a confirming reading in each cell that has one, and only credible cells marked unreachable."""
        study, log = self._study, self._log
        readings = self._readings_in(engine_map)
        adopted = engine_map.with_cells(list(readings), self._corrected(list(readings.values())))
        if self._ledger.reachable is not None:
            adopted = attrs.evolve(adopted, unreachable=adopted.unreachable & ~self._ledger.reachable)
        refused = np.reshape(log.refused, (-1, len(study.actuators)))
        return attrs.evolve(
            adopted,
            confirmed=np.isin(np.arange(study.grid.size), list(readings)),
            unreachable=credible(study, adopted, [self._clear_of_limits(), log.samples(), earlier], refused),
        )

    def evidence(self, engine_map: EngineMap) -> Evidence:
        """What is known of the readings in a map's cells."""
        readings = self._readings_in(engine_map)
        rows = np.full(self._study.grid.size, -1)
        rows[list(readings)] = self._rows(list(readings.values()))
        return Evidence(corrections=self._corrections(rows), drift=self._ledger.drift)

    def as_judged(self) -> Points:
        """One row for each setting that was read, with the values that a verdict would use for it."""
        confirming = self._confirming()
        pooled = pool_by_setting(self._log.readings, len(self._study.actuators))
        return self._corrected([confirming.get(self._log.key(reading), reading) for reading in pooled])

    def _clear_of_limits(self) -> Points:
        """The readings that prove their setting safe: it has met no limit since, and none lies within their errors."""
        study, readings = self._study, self.as_judged()
        clear = ~_among(readings.matrix(study.actuators), _failed_settings(study, self._log))
        for name, measurand in study.measurands.items():
            low, high = measurand.range
            uncertainty = study.strategy.sigmas * readings.error(name)
            clear &= ~(readings[name] + uncertainty > high)
            if low:  # Zero is where a flow ends by itself.
                clear &= ~(readings[name] - uncertainty < low)
        return readings.take(clear)

    def _confirming(self) -> dict[Key, Reading]:
        return {key: pool(streak) for key, streak in self._log.confirming_streaks().items()}

    def _readings_in(self, engine_map: EngineMap) -> dict[int, Reading]:
        confirming = self._confirming()
        settings = self._study.domain.snap(engine_map.points.matrix(self._study.actuators))
        keys = {cell: tuple(settings[cell].tolist()) for cell in np.flatnonzero(engine_map.filled).tolist()}
        return {cell: confirming[key] for cell, key in keys.items() if key in confirming}

    def _corrected(self, readings: list[Reading]) -> Points:
        points = self._log.as_points(readings)
        corrections = self._corrections(self._rows(readings))
        return corrections.apply(points) if corrections else points

    def _corrections(self, rows: Any) -> Corrections | None:
        saved = self._ledger.corrections
        return None if saved is None else _saved_corrections(saved).take(rows)

    def _rows(self, readings: Sequence[Reading]) -> list[int]:
        """Where each reading stands among the corrections; -1 for one that is newer."""
        saved = self._ledger.corrections
        rows = {row.tobytes(): number for number, row in enumerate(saved["readings"] if saved else ())}
        return [rows.get(row.tobytes(), -1) for row in self._identities(readings)]

    def _identities(self, readings: Sequence[Reading]) -> Floats:
        return np.array([[reading.sample, reading.count, *self._log.key(reading)] for reading in readings], float)


def _saved_corrections(saved: Mapping[str, Any]) -> Corrections:
    return Corrections(**{key: part for key, part in saved.items() if key != "readings"})


def _kept(old: Points, new: Points, has_old: Bools, sigmas: float) -> Points:
    """The effects of one cause: the old ones, where there are any that lie within ``sigmas`` of the new."""
    columns, errors = dict(new.columns), dict(new.errors)
    for name in columns.keys() & old.columns.keys():
        error = np.maximum(old.error(name), new.error(name))
        keep = has_old & (np.abs(new[name] - old[name]) / sigmas <= error)
        columns[name] = np.where(keep, old[name], new[name])
        errors[name] = np.where(keep, old.error(name), new.error(name))
    return Points(columns, errors=errors)


def _drift(study: Study, references: Points) -> dict[str, float]:
    """For each judged measurand, the share by which the reference readings differ beyond their uncertainty."""
    found = {}
    for name in study.judged if len(references) > 1 else ():
        values, uncertainty = references[name], study.strategy.sigmas * references.error(name)
        spread = (values - uncertainty).max() - (values + uncertainty).min()
        if spread > LEAST_DRIFT * np.ptp(study.channels[name].range):
            found[name] = float(spread / np.abs(values).max())
    return found


def usable(study: Study, points: Points, log: BenchLog) -> Points:
    """Candidates on the ECU's resolution, less those whose setting has since been read, or has met a limit."""
    settings = points.matrix(study.actuators)
    if study.domain.resolution.any():
        settings = study.domain.snap(settings)
        points = points.with_columns(dict(zip(study.actuators, settings.T, strict=True)))
    superseded = _among(settings, log.pooled().matrix(study.actuators)) & (points.origin != Origin.STEADY)
    drop = superseded | _among(settings, _failed_settings(study, log))
    return points.take(~drop) if drop.any() else points


def _failed_settings(study: Study, log: BenchLog) -> Floats:
    return np.array(list(log.failed)).reshape(-1, len(study.actuators))


def _among(settings: Floats, others: Floats) -> Bools:
    # Column by column first, which rules out nearly all rows quickly.
    found = np.logical_and.reduce([np.isin(mine, theirs) for mine, theirs in zip(settings.T, others.T, strict=True)])
    known = set(map(tuple, others.tolist()))
    found[found] = [tuple(row) in known for row in settings[found].tolist()]
    return np.asarray(found)
