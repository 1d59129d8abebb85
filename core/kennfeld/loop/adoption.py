"""Putting steady-state readings, corrected for what had not settled, in the place of what sweeps and models claimed."""

from typing import Any

import attrs
import numpy as np

from kennfeld.bench.log import BenchLog, Key
from kennfeld.formulas.corrections import through_inputs
from kennfeld.hooks.access import State
from kennfeld.loop.candidates import clear_of_limits
from kennfeld.loop.envelope import credible
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.saved_corrections import SavedCorrections
from kennfeld.records.corrections import Corrections
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.records.reading import Reading, pool, pool_by_setting
from kennfeld.selection.margins import Evidence
from kennfeld.study.schema import Study

LEAST_DRIFT = 1e-5
"""As a share of the range. A noiseless simulator's last digits are no drift."""


class Confirmations:
    """The readings that can confirm a cell. Their corrections are kept in the ledger, as of the last `correct`."""

    def __init__(self, study: Study, log: BenchLog, ledger: Ledger) -> None:
        self._study = study
        self._log = log
        self._ledger = ledger
        self._saved = SavedCorrections(log, ledger)

    def correct(self, trainer: Any, state: State) -> None:
        """Have the models explain every confirming reading, and see how far the reference point has drifted."""
        streaks = list(self._log.confirming_streaks().values())
        corrections = self._explained(trainer, state, streaks)
        if corrections is None:
            return
        readings = [pool(streak) for streak in streaks]
        self._saved.renew(readings, corrections)
        self._add_references(trainer, state)

    def correct_latest(self, trainer: Any, state: State) -> Points | None:
        """The newest reading as a verdict would take it; None if it confirms nothing, or there are no models."""
        log = self._log
        key = log.key(log.readings[-1])
        streak = log.confirming_streaks().get(key)
        if not streak:
            return None
        corrections = self._explained(trainer, state, [streak])
        if corrections is None:
            return None
        reading = pool(streak)
        self._saved.append(reading, corrections)
        return self._corrected([reading])

    def _explained(self, trainer: Any, state: State, streaks: list[list[Reading]]) -> Corrections | None:
        if not streaks:
            return None
        study = self._study
        log = self._log
        settings = np.array([log.key(streak[0]) for streak in streaks])
        windows = [log.averaged_times(streak) for streak in streaks]
        corrections: Corrections | None = trainer.explain_readings(state=state, settings=settings, windows=windows)
        computed = [channel for name, channel in study.formulas.items() if name in study.judged]
        if corrections is None or not computed:
            return corrections
        readings = [pool(streak) for streak in streaks]
        return through_inputs(corrections, log.as_points(readings), computed)

    def _add_references(self, trainer: Any, state: State) -> None:
        """Correct the new readings of the reference point for all but the drift, which they are to show."""
        ledger = self._ledger
        known = ledger.references or Points.empty(self._study.channels)
        readings = self._log.reference_readings[len(known) :]
        streaks = [[reading] for reading in readings]
        corrections = self._explained(trainer, state, streaks)
        if corrections is None:
            return
        effects = dict(corrections.effects)
        effects.pop("drift", None)
        corrections = attrs.evolve(corrections, effects=effects)
        new = corrections.apply(self._log.as_points(readings))
        ledger.references = Points.concat([known, new])
        ledger.drift = _drift(self._study, ledger.references)

    def adopt(self, engine_map: EngineMap, earlier: Points) -> EngineMap:
        """The map with a confirming reading in each cell that has one, and only credible cells marked unreachable."""
        study = self._study
        log = self._log
        readings = self._readings_in(engine_map)
        cells = list(readings)
        corrected = self._corrected(list(readings.values()))
        adopted = engine_map.with_cells(cells, corrected)
        if self._ledger.reachable is not None:
            unreachable = adopted.unreachable & ~self._ledger.reachable
            adopted = attrs.evolve(adopted, unreachable=unreachable)
        safe_readings = clear_of_limits(study, self.as_judged(), log)
        measured = [safe_readings, log.samples(), earlier]
        refused = np.reshape(log.refused, (-1, len(study.actuators)))
        return attrs.evolve(
            adopted,
            confirmed=np.isin(np.arange(study.grid.size), cells),
            unreachable=credible(study, adopted, measured, refused),
        )

    def evidence(self, engine_map: EngineMap) -> Evidence:
        """What is known of the readings in a map's cells."""
        readings = self._readings_in(engine_map)
        rows = np.full(self._study.grid.size, -1)
        rows[list(readings)] = self._saved.rows(list(readings.values()))
        return Evidence(corrections=self._saved.take(rows), drift=self._ledger.drift)

    def as_judged(self) -> Points:
        """One row for each setting that was read, with the values that a verdict would use for it."""
        confirming = self._confirming()
        pooled = pool_by_setting(self._log.readings, len(self._study.actuators))
        readings = [confirming.get(self._log.key(reading), reading) for reading in pooled]
        return self._corrected(readings)

    def _confirming(self) -> dict[Key, Reading]:
        streaks = self._log.confirming_streaks()
        return {key: pool(streak) for key, streak in streaks.items()}

    def _readings_in(self, engine_map: EngineMap) -> dict[int, Reading]:
        confirming = self._confirming()
        study = self._study
        settings = study.domain.snap(engine_map.points.matrix(study.actuators))
        readings = {}
        for cell in np.flatnonzero(engine_map.filled).tolist():
            key = tuple(settings[cell].tolist())
            if key in confirming:
                readings[cell] = confirming[key]
        return readings

    def _corrected(self, readings: list[Reading]) -> Points:
        points = self._log.as_points(readings)
        corrections = self._saved.take(self._saved.rows(readings))
        return _not_below_zero(self._study, corrections.apply(points), points) if corrections else points


def _not_below_zero(study: Study, corrected: Points, as_read: Points) -> Points:
    """A channel whose range ends at zero may rest there. A correction must not take it out of its range."""
    ending_at_zero = [name for name, measurand in study.measurands.items() if measurand.range[0] == 0]
    floors = {name: np.minimum(as_read[name], 0) for name in ending_at_zero}
    columns = {name: np.maximum(corrected[name], floor) for name, floor in floors.items()}
    return Points(
        {**corrected.columns, **columns}, time_s=corrected.time_s, origin=corrected.origin, errors=corrected.errors
    )


def _drift(study: Study, references: Points) -> dict[str, float]:
    """For each judged measurand, the share by which the reference readings differ beyond their uncertainty."""
    if len(references) < 2:
        return {}
    found = {}
    for name in study.judged:
        values = references[name]
        uncertainty = study.strategy.sigmas * references.error(name)
        surely_highest = (values - uncertainty).max()
        surely_lowest = (values + uncertainty).min()
        spread = surely_highest - surely_lowest
        span = np.ptp(study.channels[name].range)
        if spread > LEAST_DRIFT * span:
            found[name] = float(spread / np.abs(values).max())
    return found
