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
FRICTION = 10
GREATEST_LIFT = 0.002
BEST_LIFT = 0.5
LIFT_LOSS = 0.1
"""The torque is highest at `BEST_LIFT` of the greatest lift, and falls by this share of the squared distance."""
IDLE_SMOKE = 0.2
"""The smoke with the throttle shut, as a share of what opening it adds."""
NOISE = 0.002
MIDDLE_CELL = (GREATEST_LIFT / 2, 90, 50, 2500)
"""A setting within the cell in the middle of the map."""
BLIND_ROUNDS = 3
BLIND_MOVES = 10


def engine(setting: Mapping[str, Any]) -> dict[str, Any]:
    """The true steady state, for numbers or arrays."""
    lift = setting["valve lift"] / GREATEST_LIFT
    throttle = setting["throttle"] / 100
    speed = setting["n"] / 4000
    efficiency = 1 - LIFT_LOSS * (lift - BEST_LIFT) ** 2
    return {
        "heat": 400 + 450 * throttle + 120 * lift * speed,
        "smoke": 1_000_000 * (IDLE_SMOKE + throttle) * np.exp(lift),
        "M": (FULL_LOAD + FRICTION) * throttle * efficiency - FRICTION,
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
        at_rest = dict(zip(study.actuators, study.domain.safe, strict=True))
        self._setting, self._samples = saved or (at_rest, 0)

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        self._setting = dict(setting)

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        self._samples += 1
        rng = np.random.default_rng(self._samples)
        truth = engine(self._setting)
        return {name: float(value * rng.normal(1, NOISE)) for name, value in truth.items()}

    @hookimpl
    def save_oracle(self) -> Any:
        return self._setting, self._samples


@attrs.frozen(kw_only=True, eq=False)
class BlindPlanner:
    """Three rounds of random ramps, each ending in a steady-state reading. One more fills the middle cell."""

    @hookimpl
    def plan_route(self, state: State, rng: Generator) -> Iterator[Move]:
        if state.round == 0:
            yield Move(MIDDLE_CELL, steady=True)
        if state.round >= BLIND_ROUNDS:
            return
        dimensions = int(state.domain.dynamic.sum())
        for unit in rng.random((BLIND_MOVES, dimensions)):
            yield Move(state.domain.from_unit(unit), steady=True)


@attrs.frozen(kw_only=True, eq=False)
class StandInPreset:
    """The blind planner and the default solver, and no other step."""

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        return {"planner": {"plugin": "stand-in"}, "strategy": {"until": "planner"}}
