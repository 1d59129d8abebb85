"""The ``function`` oracle: the user's own steady-state engine, on the simulated bench."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from kennfeld import InputError, OracleInfo, Study, did_you_mean, hookimpl
from kennfeld_engines.simulation.bench import Engine, SimulatedBench
from kennfeld_engines.simulation.target import describe, load_target


@attrs.define(kw_only=True, eq=False)
class FunctionOracle(SimulatedBench):
    """A Python function as the engine. It is called once for each sample, and at no other time.

    Attributes:
        target: ``"file.py:name"`` or ``"module:name"``: a function from a dict of actuator values
            to a dict of steady-state measurands, in the study's units.
        vectorized: The function takes and returns dicts of NumPy arrays.
        noise: Relative standard deviation of one reading: one number, or a table by measurand. None by default.
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand. None by default.
    """

    target: str
    vectorized: bool = False
    _function: Callable[..., Any] | None = attrs.field(default=None, init=False, repr=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        faults = self.sensor_faults(study.measurands)
        try:
            self._load(study)
        except InputError as error:
            raise InputError(*error.faults, *faults) from error
        if faults:
            raise InputError(*faults)
        return OracleInfo()

    def build_engine(self, study: Study) -> Engine:
        function, names, vectorized = self._load(study), tuple(study.measurands), self.vectorized
        number: Callable[[Any], float] = _only_element if vectorized else float

        def engine(setting: Mapping[str, float]) -> list[float]:
            given = {name: np.array([value], float) for name, value in setting.items()} if vectorized else dict(setting)
            try:
                answer = function(given)
            except (Exception, SystemExit) as error:
                raise InputError(self._raised(error, setting)) from error
            try:
                return [number(answer[name]) for name in names]
            except (LookupError, TypeError, ValueError, OverflowError) as error:
                raise InputError(*self._wrong_answer(answer, names, number)) from error

        return engine

    def _load(self, study: Study) -> Callable[..., Any]:
        if self._function is None:
            self._function = load_target(self.target, study.path.parent)
        return self._function

    def _raised(self, error: BaseException, setting: Mapping[str, float]) -> str:
        place = ", ".join(f"{name} = {value:g}" for name, value in setting.items())
        cure = "Mend the function, or narrow the ranges to where it works."
        if isinstance(error, KeyError) and error.args:
            cure = (
                f"If that is an actuator, add it to the study. {did_you_mean(str(error.args[0]), setting, 'Actuators')}"
            )
        return f"oracle.target: {self.target} raised {describe(error)} at {place}. {cure}"

    def _wrong_answer(self, answer: Any, names: tuple[str, ...], number: Callable[[Any], float]) -> list[str]:
        start = f"oracle.target: {self.target} returned"
        if not isinstance(answer, Mapping):
            return [f"{start} {answer!r:.60}. It must return a dict with {', '.join(names)}."]
        faults = []
        for name in names:
            try:
                number(answer[name])
            except KeyError:
                hint = did_you_mean(name, map(str, answer), "It returned")
                faults.append(f'{start} no "{name}", a measurand of the study. {hint}')
            except (TypeError, ValueError, OverflowError):
                faults.append(f'{start} {answer[name]!r:.60} for "{name}". It must be one number for each setting.')
        return faults


def _only_element(values: Any) -> float:
    return float(np.asarray(values).item())
