"""The ``fitted`` oracle: an engine learnt from measurements, on the simulated bench."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from kennfeld import Bools, Floats, InputError, OracleInfo, Points, Study, hookimpl
from kennfeld_engines.fitted.sources import read_series
from kennfeld_engines.simulation.bench import Engine, SimulatedBench

if TYPE_CHECKING:
    from kennfeld_engines.fitted.surrogate import Surrogate

_POOR_R2 = 0.8


@attrs.define
class _Data:
    study: Study
    series: list[Points]
    varied: list[str]
    notes: list[str]
    surrogate: "Surrogate | None" = None


@attrs.define(kw_only=True, eq=False)
class FittedOracle(SimulatedBench):
    """A Gaussian process for each measurand, fitted to measurements. What comes from it is marked as predicted.

    It reports its cross-validated error for each channel, and which settings of a map lie outside its data.

    Attributes:
        data: A measurement file or the folder of an earlier run, or a list of them. Files are read as the
            study's ``[data]`` table says.
        find_lag: Find each sensor's dead time and lag from rows in time order, and take them out of the fit.
        noise: Relative standard deviation of one reading: one number, or a table by measurand. None by default.
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand. None by default.
    """

    data: Path | tuple[Path, ...]
    find_lag: bool = True
    _read: _Data | None = attrs.field(default=None, init=False, repr=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        if faults := self.sensor_faults(study.measurands):
            raise InputError(*faults)
        self._load(study)
        return OracleInfo(predicted=True)

    def build_engine(self, study: Study) -> Engine:
        surrogate = self._fit(self._load(study))
        last: dict[tuple[float, ...], list[float]] = {}

        def engine(setting: Mapping[str, float]) -> list[float]:
            key = tuple(setting[name] for name in surrogate.actuators)
            if key not in last:  # The bench holds still for much of its time.
                last.clear()
                last[key] = [float(values[0]) for values in surrogate.predict(np.array([key])).values()]
            return list(last[key])

        return engine

    @hookimpl
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        if self._read is None:
            return []
        surrogate = self._fit(self._read)
        if settings is None:
            return [*self._read.notes, *_quality(surrogate, self._read.study)]
        return _extrapolation(surrogate, self._read.study, settings)

    def _load(self, study: Study) -> _Data:
        if self._read is None:
            series, notes = read_series(study, [self.data] if isinstance(self.data, Path) else self.data)
            settings = np.vstack([rows.matrix(study.actuators) for rows in [*series, Points.empty(study.actuators)]])
            distinct, least = len(np.unique(settings, axis=0)), max(10, 2 * len(study.actuators))
            if distinct < least:
                raise InputError(
                    f"oracle.data: it holds {distinct} different measured settings, and a fit needs {least}. "
                    "Add more; `kennfeld suggest` writes a test plan."
                )
            varies = np.ptp(settings, axis=0) > 0
            if faults := _unvaried(study, settings[0], varies):
                raise InputError(*faults)
            self._read = _Data(study, series, [study.domain.names[axis] for axis in np.flatnonzero(varies)], notes)
        return self._read

    def _fit(self, data: _Data) -> "Surrogate":
        from kennfeld_engines.fitted.surrogate import fit_surrogate

        if data.surrogate is None:
            data.surrogate = fit_surrogate(
                data.series, data.varied, list(data.study.measurands), main=data.study.judged, find_lag=self.find_lag
            )
        return data.surrogate


def _unvaried(study: Study, values: Floats, varies: Bools) -> list[str]:
    return [
        f"oracle.data: {name} is {value:g} in every row, so its effect is unknown. "
        f"Set actuators.{name}.range = [{value:g}, {value:g}], or add data in which it varies."
        for (name, actuator), value, known in zip(study.actuators.items(), values, varies, strict=True)
        if not known and not np.allclose(actuator.range, value, rtol=1e-5, atol=0)
    ]


def _quality(surrogate: "Surrogate", study: Study) -> list[str]:
    held_out = "stretches of rows" if surrogate.in_blocks else "settings"
    notes = [
        f"The engine is a model fitted to {surrogate.rows} rows. Its errors are cross-validated on held-out {held_out}."
    ]
    for name, model in surrogate.channels.items():
        note = f"Fitted {name}: R² {model.r2:.3f}, RMS error {model.rmse:.3g} {study.measurands[name].unit}".strip()
        if (response := model.response).delay or response.lag:
            note += (
                f". In rows, its sensor trails by about {response.shift}, allowed for as a dead time of "
                f"{response.delay} and a lag of {response.lag:g}"
            )
        notes.append(note + (". That is a poor fit: do not rely on it." if model.r2 < _POOR_R2 else "."))
    return notes


def _extrapolation(surrogate: "Surrogate", study: Study, settings: Mapping[str, Any]) -> list[str]:
    rows = Points(settings)
    rows = rows.take(np.isfinite(rows.matrix(surrogate.actuators)).all(axis=1))
    notes = []
    for reason, which in surrogate.outside(rows.matrix(surrogate.actuators)).items():
        shown = [name for name in (study.map.speed, study.map.torque, study.map.load) if name and name in settings][:2]
        examples = rows.take(which).matrix(shown or surrogate.actuators)
        places = ", ".join(f"({', '.join(f'{value:.4g}' for value in row)})" for row in examples[:6])
        notes.append(
            f"Outside the fitted engine's data, with {reason}: {which.sum()} of {len(rows)} settings, at "
            f"({', '.join(shown or surrogate.actuators)}) = {places}{', ...' if len(examples) > 6 else '.'}"
        )
    return notes
