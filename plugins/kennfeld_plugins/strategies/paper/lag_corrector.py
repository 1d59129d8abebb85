"""Dynamic correction of sensor lag: the paper's remark on hysteresis."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import InputError, Origin, Points, State, Study, hookimpl, load_plugin
from kennfeld_plugins.models.dynamics.corners import responses_from_corners
from kennfeld_plugins.models.dynamics.inversion import undo_response
from kennfeld_plugins.models.dynamics.response import Response

MEMORY = "lag"
REGROWTH = 2
"""The responses are identified anew whenever the samples have grown by this factor."""


@attrs.frozen(kw_only=True, eq=False)
class LagCorrector:
    """Replace each reading of a sweep by what the sensor would have shown at steady state.

    A measurand's ``lag_s`` and ``delay_s`` are taken as they are. Otherwise its time constant and its dead time are
    identified from the samples. Rows that belong to no series of samples pass unchanged.

    Attributes:
        then: Cleaners that get the result, one after the other: tables with ``plugin`` and its options.
    """

    then: tuple[Mapping[str, Any], ...] = ()
    _followers: list[Any] = attrs.field(factory=list, init=False, repr=False)

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        try:
            return [fault for hooks in self._next(study) for found in hooks.check_study(study=study) for fault in found]
        except InputError as error:
            return list(error.faults)

    @hookimpl
    def review_study(self, study: Study) -> list[str]:
        return [
            warning for hooks in self._next(study) for found in hooks.review_study(study=study) for warning in found
        ]

    @hookimpl
    def uses_roles(self) -> list[str]:
        return [role for hooks in self._followers for roles in hooks.uses_roles() for role in roles]

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        cleaned = _correct(data, state)
        for hooks in self._next(state.study):
            cleaned = hooks.clean_data(data=cleaned, state=state, rng=rng)
        return cleaned

    def _next(self, study: Study) -> list[Any]:
        if not self._followers:
            self._followers[:] = [
                load_plugin("cleaner", table, where=f"cleaner.then[{number}]", folder=study.path.parent)
                for number, table in enumerate(self.then)
            ]
        return self._followers


def _correct(data: Points, state: State) -> Points:
    study, series = state.study, _series(data, state)
    if len(series) < 2:
        return data
    period_s = study.bench.sample_s if len(state.samples) else float(np.median(np.diff(series.time_s)))
    nearest = np.minimum(np.searchsorted(series.time_s, data.time_s), len(series) - 1)
    in_series = (series.time_s[nearest] == data.time_s) & (data.origin == Origin.MEASURED)
    columns = {name: data[name].copy() for name in study.measurands}
    complete = np.ones(len(data), bool)
    for name, response in _responses(series, period_s, state).items():
        columns[name][in_series] = undo_response(series[name], series.time_s, nearest[in_series], response, period_s)
        complete &= np.isfinite(columns[name]) | np.isnan(data[name])
    corrected = data.with_columns(columns)
    return corrected.take(complete & study.admissible(corrected))


def _series(data: Points, state: State) -> Points:
    """The samples in time order: those of earlier runs and files, whose times come first, then this run's."""
    before = state.earlier if len(state.earlier) or len(state.samples) else data
    before = before.take(np.isfinite(before.time_s) & (before.origin == Origin.MEASURED))
    if (np.diff(before.time_s) <= 0).any():  # Such times are labels, not a clock.
        before = before.take(slice(0))
    return Points.concat([before, state.samples])


def _responses(series: Points, period_s: float, state: State) -> dict[str, Response]:
    identified, responses = _identified(series, period_s, state), {}
    for name, measurand in state.study.measurands.items():
        lag_s, dead_s = identified.get(name, (measurand.lag_s or 0.0, 0.0))
        responses[name] = Response(lag_s=lag_s, dead_s=dead_s if measurand.delay_s is None else measurand.delay_s)
    return responses


def _identified(series: Points, period_s: float, state: State) -> Mapping[str, list[float]]:
    """The time constant and the dead time of each measurand that declares no ``lag_s``."""
    study = state.study
    names = [name for name, own in study.measurands.items() if own.lag_s is None and np.isfinite(series[name]).any()]
    known = state.memory.get(MEMORY, {"samples": 0, "lags": {}})
    lags: Mapping[str, list[float]] = known["lags"]
    if names and len(series) >= REGROWTH * known["samples"]:
        inputs = study.domain.to_unit(series.matrix(study.actuators))
        found = responses_from_corners(inputs, series.matrix(names), series.time_s, period_s)
        lags = {name: [response.lag_s, response.dead_s] for name, response in zip(names, found, strict=True)}
        if lags != known["lags"]:
            state.note(f"Identified the sensors' lags from {len(series)} samples.", constant_and_dead_time_s=lags)
        state.memory[MEMORY] = {"samples": len(series), "lags": lags}
    return lags
