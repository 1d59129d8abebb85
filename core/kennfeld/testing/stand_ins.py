"""The plugins that surround the one under test: a small engine, a blind planner, and a preset that names them."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld.hooks.access import Move, State
from kennfeld.hooks.markers import hookimpl
from kennfeld.hooks.oracle import OracleInfo
from kennfeld.study.schema import Study

FULL_LOAD = 210
"""No setting gives more torque. Every cell below it can be reached within the limits."""


def engine(setting: Mapping[str, Any]) -> dict[str, Any]:
    """The true steady state, for numbers or arrays."""
    lift, throttle, speed = setting["valve lift"] / 0.002, setting["throttle"] / 100, setting["n"] / 4000
    return {
        "heat": 400 + 450 * throttle + 120 * lift * speed,
        "smoke": 1e6 * (0.2 + throttle) * np.exp(lift),
        "M": (FULL_LOAD + 10) * throttle * (1 - 0.1 * (lift - 0.5) ** 2) - 10,
        "thirst": 1 + 40 * throttle * speed,
    }


@attrs.define(kw_only=True, eq=False)
class SmallEngine:
    """`engine` with a little noise."""

    _setting: Mapping[str, float] = attrs.field(init=False, factory=dict)
    _samples: int = attrs.field(init=False, default=0)

    @hookimpl
    def describe_oracle(self) -> OracleInfo:
        return OracleInfo()

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self._setting, self._samples = saved or (dict(zip(study.actuators, study.domain.safe, strict=True)), 0)

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        self._setting = dict(setting)

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        self._samples += 1
        noise = np.random.default_rng(self._samples).normal(1, 0.002, 4)
        return {name: float(value * noise[i]) for i, (name, value) in enumerate(engine(self._setting).items())}

    @hookimpl
    def save_oracle(self) -> Any:
        return self._setting, self._samples


@attrs.frozen(kw_only=True, eq=False)
class BlindPlanner:
    """Three rounds of random ramps, each ending in a steady-state reading. One more fills the middle cell."""

    @hookimpl
    def plan_route(self, state: State, rng: Generator) -> Iterator[Move]:
        if not state.round:
            yield Move([0.001, 90, 50, 2500], steady=True)
        for unit in rng.random((10 if state.round < 3 else 0, int(state.domain.dynamic.sum()))):
            yield Move(state.domain.from_unit(unit), steady=True)


@attrs.frozen(kw_only=True, eq=False)
class StandInPreset:
    """The blind planner and the default solver, and no other step."""

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        return {"planner": {"plugin": "stand-in"}, "strategy": {"until": "planner"}}
