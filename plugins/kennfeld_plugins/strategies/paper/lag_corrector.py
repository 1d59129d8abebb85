"""Dynamic correction of sensor lag: the paper's remark on hysteresis."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import InputError, Origin, Points, State, Study, hookimpl, load_plugin
from kennfeld_plugins.models.lag_model import Lag, identify_lags, undo_lag

_MEMORY = "lag"


@attrs.frozen(kw_only=True, eq=False)
class LagCorrector:
    """Replace each reading of a sweep by what the sensor would have shown at steady state.

    A measurand's ``lag_s`` is taken as its time constant. Without one, a time constant and a dead time are identified
    from the samples, anew whenever these have doubled. Rows that belong to no series of samples pass unchanged.

    Attributes:
        then: Cleaners that get the result, one after the other: tables with ``plugin`` and its options.
    """

    then: tuple[Mapping[str, Any], ...] = ()

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        try:
            return [fault for hooks in self._next(study) for found in hooks.check_study(study=study) for fault in found]
        except InputError as error:
            return list(error.faults)

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        cleaned = _correct(data, state)
        for hooks in self._next(state.study):
            cleaned = hooks.clean_data(data=cleaned, state=state, rng=rng)
        return cleaned

    def _next(self, study: Study) -> list[Any]:
        return [
            load_plugin("cleaner", table, where=f"cleaner.then[{number}]", folder=study.path.parent)
            for number, table in enumerate(self.then)
        ]


def _correct(data: Points, state: State) -> Points:
    study, series = state.study, _series(data, state)
    if len(series) < 2:
        return data
    period_s = study.bench.sample_s if len(state.samples) else float(np.median(np.diff(series.time_s)))
    rows = np.minimum(np.searchsorted(series.time_s, data.time_s), len(series) - 1)
    tied = np.flatnonzero((series.time_s[rows] == data.time_s) & (data.origin == Origin.MEASURED))
    rows = rows[tied]
    columns = {name: data[name].copy() for name in study.measurands}
    whole = np.ones(len(data), bool)
    for name, lag in _lags(series, period_s, state).items():
        columns[name][tied] = undo_lag(series[name], series.time_s, rows, lag, period_s)
        whole &= np.isfinite(columns[name]) | np.isnan(data[name])
    corrected = data.with_columns(columns)
    return corrected.take(whole & study.admissible(corrected))


def _series(data: Points, state: State) -> Points:
    """The samples in time order: those of earlier runs and files, whose times come first, then this run's."""
    before = state.earlier if len(state.earlier) or len(state.samples) else data
    before = before.take(np.isfinite(before.time_s) & (before.origin == Origin.MEASURED))
    if (np.diff(before.time_s) <= 0).any():  # Such times are labels, not a clock.
        before = before.take(slice(0))
    return Points.concat([before, state.samples])


def _lags(series: Points, period_s: float, state: State) -> dict[str, Lag]:
    study = state.study
    declared = {name: Lag(channel.lag_s) for name, channel in study.measurands.items() if channel.lag_s is not None}
    unknown = [name for name in study.measurands if name not in declared and np.isfinite(series[name]).any()]
    known = state.memory.get(_MEMORY, {"samples": 0, "lags": {}})
    if unknown and len(series) >= 2 * known["samples"]:
        inputs = study.domain.to_unit(series.matrix(study.actuators))
        found = identify_lags(inputs, series.matrix(unknown), series.time_s, period_s)
        lags = {name: [lag.constant_s, lag.dead_s] for name, lag in zip(unknown, found, strict=True)}
        if lags != known["lags"]:
            state.note(f"Identified the sensors' lags from {len(series)} samples.", constant_and_dead_time_s=lags)
        known = state.memory[_MEMORY] = {"samples": len(series), "lags": lags}
    return {name: Lag(*pair) for name, pair in known["lags"].items()} | declared
