"""Plugins that exist to test the core: simple, hostile or broken on purpose."""

import math
import random
import time

import attrs
import numpy as np

from kennfeld import BenchError, Move, OracleInfo, Selection, hookimpl
from tests.helpers import ENGINE

ENTRY_POINTS = """\
[kennfeld.presets]
simple = tests.core.probes:SimplePreset
[kennfeld.planners]
wander = tests.core.probes:Wanderer
hostile = tests.core.probes:HostilePlanner
script = tests.core.probes:Script
broken = tests.core.no_such_module:Planner
two-roles = tests.core.probes:TwoRoles
[kennfeld.refiners]
script = tests.core.probes:ScriptRefiner
[kennfeld.gap_closers]
script = tests.core.probes:ScriptCloser
[kennfeld.solvers]
greedy = tests.core.probes:Greedy
silent = tests.core.probes:Silent
[kennfeld.oracles]
rigged = tests.core.probes:RiggedOracle
"""
SCRIPTS = {}
"""What the script plugins do, by role: a test puts a function here."""

engine = {}
exec(ENGINE, engine)


class SimplePreset:
    @hookimpl
    def preset_defaults(self):
        return {
            "planner": {"plugin": "wander"},
            "map": {"placement": "cell"},
            "strategy": {"patience": 5},
            "solver": {"plugin": "highs", "gap": 0.05},  # Proving the last per cent is most of the solver's work.
        }


@attrs.frozen(kw_only=True, eq=False)
class Wanderer:
    legs: int = attrs.field(default=12, validator=attrs.validators.gt(0))

    @hookimpl
    def plan_route(self, state, rng):
        state.memory["routes"] = state.memory.get("routes", 0) + 1
        return [Move(rng.uniform(state.domain.lower, state.domain.upper)) for _ in range(self.legs)]


class HostilePlanner:
    @hookimpl
    def plan_route(self, state, rng):
        for _ in range(10):
            yield Move(rng.normal(0, 1e4, 3), seconds=rng.uniform(-50, 3), steady=rng.random() < 0.2)


class Script:
    @hookimpl
    def plan_route(self, state, rng):
        return SCRIPTS["planner"](state, rng)


class ScriptRefiner:
    @hookimpl
    def refine_boxes(self, state, bench, rng):
        return SCRIPTS["refiner"](state, bench, rng)


class ScriptCloser:
    @hookimpl
    def close_gaps(self, state, bench):
        return SCRIPTS["gap_closer"](state, bench)


class TwoRoles(Script):
    @hookimpl
    def clean_data(self, data):
        return data


class Greedy:
    """Takes the cheapest point of each cell, whatever the constraints."""

    @hookimpl
    def solve_selection(self, problem):
        chosen = np.full(len(problem.hole_usage), -1)
        order = np.argsort(-problem.cost)
        chosen[problem.cell[order]] = order
        return Selection(status="optimal", chosen=chosen)


class Silent:
    @hookimpl
    def solve_selection(self, problem):
        return Selection(status="unknown")


@attrs.define
class Rig:
    """The state of the pretended hardware. `fault` may change a sample, or raise."""

    position: dict = attrs.field(factory=lambda: {"n": 1400.0, "q": 12.0, "soi": 4.0})
    writes: list = attrs.field(factory=list)
    times: list = attrs.field(factory=list)
    fault: object = None
    prepare: object = None
    memory: dict | None = None
    restored_at: list = attrs.field(factory=list)
    down: int = 0
    opened: int = 0
    noise: random.Random = attrs.field(factory=lambda: random.Random(0))


RIG = [Rig()]


@attrs.frozen(kw_only=True, eq=False)
class RiggedOracle:
    time_scale: float = 1e4
    read_back: bool = True

    @hookimpl
    def describe_oracle(self):
        return OracleInfo(hardware=True, time_scale=self.time_scale)

    @hookimpl
    def prepare_oracle(self):
        if RIG[0].prepare:
            RIG[0].prepare()

    @hookimpl
    def back_up_oracle(self, earlier):
        return earlier or RIG[0].memory

    @hookimpl
    def restore_oracle(self, backup):
        rig = RIG[0]
        if rig.down:
            raise BenchError("no answer")
        rig.memory = backup
        rig.restored_at.append(rig.position)

    @hookimpl
    def open_oracle(self):
        RIG[0].opened += 1
        if RIG[0].down > 0:
            RIG[0].down -= 1
            raise BenchError("no answer")

    @hookimpl
    def write_actuators(self, setting):
        rig = RIG[0]
        if rig.down:
            raise BenchError("no answer")
        rig.writes.append((dict(rig.position), dict(setting)))
        rig.times.append(time.monotonic())
        rig.position = dict(setting)
        rig.memory = rig.memory and {"switch": "on"}

    @hookimpl
    def read_channels(self):
        rig = RIG[0]
        sample = {name: value * rig.noise.gauss(1, 0.005) for name, value in engine["measure"](rig.position).items()}
        sample |= rig.position if self.read_back else {}
        if rig.fault:
            rig.fault(len(rig.writes), sample)
        return sample


def breaks_a_rate(study, before, after):
    return any(
        abs(after[name] - before[name]) > a.rate * (1 + 1e-9) or math.isnan(after[name])
        for name, a in study.actuators.items()
    )
