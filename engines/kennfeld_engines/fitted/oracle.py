"""The ``fitted`` oracle: an engine learnt from measurements, on the simulated bench."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kennfeld import Bools, Floats, InputError, OracleInfo, Points, Study, hookimpl, load_plugin
from kennfeld_engines.fitted import notes
from kennfeld_engines.fitted.engine import FittedEngine
from kennfeld_engines.fitted.sources import read_series
from kennfeld_engines.simulation.bench import Engine, SimulatedBench

FEWEST_SETTINGS = 10
SAME_VALUE = 1e-5


@attrs.define
class _Data:
    study: Study
    series: list[Points]
    varied: list[str]
    notes: list[str]
    engine: FittedEngine | None = None


@attrs.define(kw_only=True, eq=False)
class FittedOracle(SimulatedBench):
    """A model of each measurand, fitted to measurements. What comes from it is marked as predicted.

    It reports its cross-validated error for each channel, and which settings of a map lie outside its data.

    Attributes:
        data: A measurement file or the folder of an earlier run, or a list of them. Files are read as the
            study's ``[data]`` table says.
        model: The table of a ``model`` plugin. The study's own ``[model]`` is the strategy's.
        find_lag: Find each sensor's dead time and lag from rows in time order, and take them out of the fit.
        noise: Relative standard deviation of one reading: one number, or a table by measurand. None by default.
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand. None by default.
        cell: The effects of a real test cell: ``"ideal"``, ``"realistic"`` or a table.
    """

    data: Path | tuple[Path, ...]
    model: Mapping[str, Any] = attrs.field(factory=lambda: {"plugin": "gp"})
    find_lag: bool = True
    _read: _Data | None = attrs.field(default=None, init=False, repr=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        if faults := self.sensor_faults(study.measurands):
            raise InputError(*faults)
        load_plugin("model", self.model, where="oracle.model", folder=study.path.parent)
        self._load(study)
        return OracleInfo(predicted=True)

    def build_engine(self, study: Study) -> Engine:
        fitted = self._fit(self._load(study))

        @lru_cache(maxsize=1)  # The bench holds still for much of its time.
        def steady_state(setting: tuple[float, ...]) -> list[float]:
            return [float(values[0]) for values in fitted.predict(np.array([setting])).values()]

        return lambda setting: list(steady_state(tuple(setting[name] for name in study.actuators)))

    @hookimpl
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        data = self._read
        if data is None:
            return []
        if settings is None:
            return [*data.notes, *notes.quality(self._fit(data), data.study)]
        return notes.extrapolation(self._fit(data), data.study, data.varied, Points(settings))

    def _load(self, study: Study) -> _Data:
        if self._read is None:
            series, remarks = read_series(study, [self.data] if isinstance(self.data, Path) else self.data)
            settings = Points.concat([*series, Points.empty(study.actuators)]).matrix(study.actuators)
            _check_count(study, settings)
            varies = np.ptp(settings, axis=0) > 0
            if faults := _unvaried(study, settings[0], varies):
                raise InputError(*faults)
            self._read = _Data(study, series, np.array(study.domain.names)[varies].tolist(), remarks)
        return self._read

    def _fit(self, data: _Data) -> FittedEngine:
        if data.engine is None:
            data.engine = FittedEngine.of(data.study, data.series, self.model, find_lag=self.find_lag)
        return data.engine


def _check_count(study: Study, settings: Floats) -> None:
    distinct = len(np.unique(settings, axis=0))
    needed = max(FEWEST_SETTINGS, 2 * len(study.actuators))
    if distinct < needed:
        raise InputError(
            f"oracle.data: it holds {distinct} different measured settings, and a fit needs {needed}. "
            "Add more; `kennfeld suggest` writes a test plan."
        )


def _unvaried(study: Study, values: Floats, varies: Bools) -> list[str]:
    return [
        f"oracle.data: {name} is {value:g} in every row, so its effect is unknown. "
        f"Set actuators.{name}.range = [{value:g}, {value:g}], or add data in which it varies."
        for (name, actuator), value, known in zip(study.actuators.items(), values, varies, strict=True)
        if not known and not np.allclose(actuator.range, value, rtol=SAME_VALUE, atol=0)
    ]
