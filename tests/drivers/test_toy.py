"""Whole calibrations through each driver, judged on the true engine. Only the study's oracle differs."""

import runpy
import shutil

import numpy as np
import pytest

import kennfeld
from kennfeld.tasks.simulate_bench import simulate_bench
from tests.drivers.benches import assert_kept_ranges_and_rates, build_fmu, commands, patient
from tests.helpers import plain_sweeps, small_study

pytestmark = pytest.mark.usefixtures("without_reports")

TOY_FMU = """\
import math
import random

from pythonfmu import Fmi2Causality, Fmi2Slave, Real
from toy_engine import measure


class Toy(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.inputs, self.noise, self.lag_s = {safe}, {noise}, {lag_s}
        self.lagged, self.rng = measure(self.inputs), random.Random(1)
        vars(self).update(self.inputs | self.lagged)
        for name in [*self.inputs, *self.lagged]:
            self.register_variable(Real(name, causality=Fmi2Causality["input" if name in self.inputs else "output"]))

    def do_step(self, current_time, step_size):
        for name, value in measure({{name: getattr(self, name) for name in self.inputs}}).items():
            self.lagged[name] = value + math.exp(-step_size / self.lag_s) * (self.lagged[name] - value)
            setattr(self, name, self.lagged[name] * self.rng.gauss(1, self.noise))
        return True
"""


@pytest.fixture
def small(tmp_path, plain_verdict):
    axes = {"cells": 2, "placement": "breakpoint", "torque_range": [40, 120]}
    return small_study(tmp_path / "study", **plain_sweeps(), map=axes, cycles=None)


def assert_compliant_on_the_true_engine(run, path):
    assert run.result.status == "compliant"
    measure, study = runpy.run_path(str(path.parent / "engine.py"))["measure"], run.study
    true = [measure(dict(zip(study.actuators, row, strict=True))) for row in run.map.points.matrix(study.actuators)]
    for name in study.measurands:
        assert run.map.points[name] == pytest.approx([sample[name] for sample in true], rel=0.06)
    torques = np.array([sample[study.map.torque] for sample in true])
    assert torques == pytest.approx(study.grid.torque, abs=study.torque_tolerance)


def calibrate_over(protocol, path, folder):
    with simulate_bench(path, folder / "bench", protocol=protocol, time_scale=5000, watchdog_s=0) as rehearsal:
        run = kennfeld.run(rehearsal.study, folder / "run", overrides=patient(protocol), arm=True)
    assert_kept_ranges_and_rates(run.study, commands(folder / "bench")[2])
    assert rehearsal.summary[-1] == "It stands parked."
    return run


def test_the_toy_ends_compliant_over_modbus(shared, tmp_path):
    toy = shared / "examples" / "toy" / "study.toml"
    assert_compliant_on_the_true_engine(calibrate_over("modbus", toy, tmp_path), toy)


@pytest.mark.parametrize("protocol", ["can", "xcp", "rig"])
def test_a_small_study_ends_compliant_over_sockets(small, tmp_path, protocol):
    assert_compliant_on_the_true_engine(calibrate_over(protocol, small, tmp_path), small)


def test_a_small_study_ends_compliant_as_an_fmu(small, tmp_path):
    study = kennfeld.load_study(small)
    safe = {name: actuator.safe for name, actuator in study.actuators.items()}
    (tmp_path / "toy_fmu.py").write_text(TOY_FMU.format(safe=safe, **study.oracle), encoding="utf-8")
    shutil.copyfile(small.parent / "engine.py", tmp_path / "toy_engine.py")
    file = build_fmu(tmp_path, tmp_path / "toy_fmu.py", tmp_path / "toy_engine.py")
    run = kennfeld.run(small, tmp_path / "run", overrides={"oracle": {"plugin": "fmu", "file": str(file)}})
    assert_compliant_on_the_true_engine(run, small)
