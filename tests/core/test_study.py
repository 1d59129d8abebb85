"""Loading a study, and loading its plugins."""

import pytest

import kennfeld
from tests.helpers import cli


def faults(path, *overrides):
    with pytest.raises(kennfeld.InputError) as caught:
        kennfeld.check(path, overrides=overrides)
    return caught.value.faults


def test_all_faults_are_reported_together(study):
    found = faults(
        study(
            bench={"sampel_s": 1, "settle_s": -1},
            planner={"plugin": "wnader"},
            solver={"gap": "tight"},
            map={"load": "qq"},
            actuators={"q": {"safe": 99}, "soi": {"rate": None}},
            cycles=[{"name": "all", "uniform": True, "limits": {"nxo": {"mean": 1}}}],
            colour="red",
        )
    )
    text = "\n".join(found)
    for key in ("bench.sampel_s", "bench.settle_s", "planner.plugin", "solver.gap", "map.load", "actuators.q.safe"):
        assert f"study.toml, {key}: " in text
    assert all(word in text for word in ("actuators.soi.rate", "nxo", "colour", '"sample_s"?', '"wander"?'))


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("seed=true", "seed: found true"),
        ("seed=-1", "seed: must not be negative"),
        ("actuators.q.range=[9, 1]", "high end first"),
        ("actuators.q.range=[1, 2, 3]", "a list of 2 values"),
        ("actuators.q.rate=nan", "actuators.q.rate: found nan"),
        ("actuators.n.step=10", "neighbouring breakpoints lie 400 apart"),
        ("map.cells=0", "map.cells: must be >= 1"),
        ("map.speed_points=[2000, 1500]", "each greater than the one before"),
        ("map.speed_range=[0, 9000]", "leave the range of n"),
        ("map.placement=corner", 'one of "breakpoint", "cell"'),
        ("strategy.preset=papr", 'strategy.preset: "papr" is not installed. Did you mean "paper"?'),
        ("planner.legs=0", "planner.legs: must be > 0"),
        ("measurands.q.range=[0, 1]", "an actuator has this name"),
        ("measurands.status.range=[0, 1]", "map.csv needs this name"),
        ("phases=[{actuators={q=[0, 99]}}]", "phases[0].actuators.q: must lie within"),
        ('phases=[{limits=["nedc"]}]', 'no cycle "nedc"'),
        ('phases=[{until="hours"}]', "Add hours"),
        ("bench.forbidden=[{q=[10, 20]}]", "forbids the safe point"),
        ("cycles.3.name=x", "cycles is a list"),
        ("seed.x=1", "seed is a value"),
        ("seed", "dotted.key=value"),
    ],
)
def test_a_fault_names_its_key_and_its_cure(study, override, expected):
    assert expected in "\n".join(faults(study(map={"placement": "breakpoint"}), override))


def test_a_broken_plugin_matters_only_when_it_is_selected(study):
    assert cli("check", study()).returncode == 0 and "broken" in cli("plugins").stdout
    (fault,) = faults(study(), "planner.plugin=broken")
    assert 'planner "broken" of the package probes 1.0 cannot be imported' in fault


def test_a_plugin_cannot_take_over_another_role(study):
    assert "hook clean_data of another role" in faults(study(), "planner.plugin=two-roles")[0]


def test_the_study_overrides_its_preset_and_the_command_line_the_study(study):
    loaded = kennfeld.load_study(study(planner={"legs": 3}), ["cycles.all.limits.nox.mean=7", "strategy.patience=9"])
    assert loaded.planner == {"plugin": "wander", "legs": 3} and loaded.map.placement == "cell"
    assert loaded.strategy.patience == 9 and [t.limit for t in loaded.cycles[0].totals if t.name == "nox"] == [7]


def test_uneven_breakpoints_get_edges_halfway_between(study):
    axes = {"speed_points": [1100, 1300, 2000], "speed_range": None, "torque_points": [30, 100], "cells": None}
    grid = kennfeld.load_study(study(map=axes)).grid
    assert grid.speed_edges.tolist() == [1000, 1200, 1650, 2350] and grid.torque_edges.tolist() == [20, 65, 140]
    assert grid.locate([1200, 1199, 999, 2350], [65, 64, 50, 140]).tolist() == [3, 0, -1, 5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_loads(study, encoding):
    path = study(actuators={"soi": {"unit": "°KW"}})
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert kennfeld.load_study(path).actuators["soi"].unit == "°KW"


@pytest.mark.parametrize(
    ("line", "cure"),
    [('x = "C:\\Users\\me"', "Write paths with /"), ("x = 0,5", "decimal point"), ("x = \u201ca\u201d", "plain ones")],
)
def test_a_toml_slip_gets_its_line_and_its_cure(study, line, cure):
    path = study()
    path.write_text(f"\n{line}\n" + path.read_text("utf-8"), "utf-8")
    refused = cli("check", path)
    assert refused.returncode == 2 and "line 2" in refused.stderr and cure in refused.stderr
