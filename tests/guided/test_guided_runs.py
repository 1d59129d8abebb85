"""Whole runs of the guided preset, judged on the true engine behind the function oracle."""

import runpy
import shutil

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import kennfeld
from tests.guided.runs import NO_LIMITS, assert_holds, calibrate, nox_limit, truth
from tests.helpers import ENGINE, small_study


def on_breakpoints(run, timings):
    """Flow and NOx of the small engine in each cell, with the load trimmed exactly."""
    measure, grid = runpy.run_path(run.study.path.parent / "engine.py")["measure"], run.study.grid

    def trimmed(n, torque, soi):
        q = brentq(lambda q: measure({"n": n, "q": q, "soi": soi})["tq"] - torque, 1, 80)
        return measure({"n": n, "q": q, "soi": soi})

    rows = list(map(trimmed, grid.speed, grid.torque, timings))
    return np.mean([row["flow"] for row in rows]), np.mean([row["nox"] for row in rows])


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    folder = tmp_path_factory.mktemp("usual")

    def copy_midway(event):
        if event.kind == "round" and event.bench_hours > 0.1 and not (folder / "crashed").exists():
            shutil.copytree(folder / "run", folder / "crashed")

    return kennfeld.run(small_study(folder), folder / "run", on_event=copy_midway)


def test_the_map_holds_and_is_within_a_quarter_per_cent_of_the_true_optimum(usual):
    assert_holds(usual)
    limit = {"type": "ineq", "fun": lambda timings: 38 - on_breakpoints(usual, timings)[1]}
    best = minimize(lambda timings: on_breakpoints(usual, timings)[0], [4] * 9, bounds=[(0, 12)] * 9, constraints=limit)
    flow, nox = on_breakpoints(usual, usual.map.points["soi"])
    assert nox <= 38
    assert best.fun - 1e-4 <= flow <= 1.0025 * best.fun


def test_the_gap_closers_readings_need_no_second_tour(usual):
    assert usual.hours.get("confirm", 0) == 0 < usual.hours["gaps"]


def test_a_run_resumed_from_what_a_crash_would_leave_equals_the_unbroken_one(usual):
    resumed = kennfeld.resume(usual.folder.with_name("crashed"))
    assert (resumed.folder / "map.csv").read_bytes() == (usual.folder / "map.csv").read_bytes()


def test_a_tighter_limit_costs_only_the_difference(usual, tmp_path):
    run = calibrate(tmp_path, cycles=nox_limit(35), strategy={"start_from": [str(usual.folder)]})
    assert_holds(run)
    assert run.hours.get("explore", 0) < usual.hours["explore"] / 2


def test_readings_that_still_fit_are_reused(usual, tmp_path):
    run = calibrate(tmp_path, strategy={"start_from": [str(usual.folder)], "reuse_readings": True})
    assert run.result.compliant
    assert run.hours.get("gaps", 0) < usual.hours["gaps"] / 2


def test_the_toy_ends_compliant(shared, tmp_path):
    assert_holds(kennfeld.run(shared / "examples/toy/study.toml", tmp_path / "run"))


NO_RANGES = dict.fromkeys(["speed_range", "torque_range", "cells"])
VARIANTS = {
    "no noise, no lag, a fine tolerance, and a step of zero": {
        "oracle": {"noise": 0, "lag_s": 0},
        "map": {"torque_tolerance": 0.02},
        "actuators": {"soi": {"step": 0}},
    },
    "much noise, and no free actuator": {"oracle": {"noise": 0.03}, "actuators": {"soi": {"range": [3, 3], "safe": 3}}},
    "lag beyond the settling time, and tight steps": {
        "oracle": {"noise": 0.001, "lag_s": 9},
        "actuators": {"q": {"step": 9.3}, "soi": {"step": 0.2}},
    },
    "anywhere in the cell, with no steps and no limits": {
        "map": {"placement": "cell"},
        "actuators": {"q": {"step": None}, "soi": {"step": None}},
        "cycles": NO_LIMITS,
    },
    "a coarse resolution": {"actuators": {"q": {"resolution": 0.5}, "soi": {"resolution": 0.75}}},
    "a forbidden combination": {"bench": {"forbidden": [{"n": [1500, 1700], "soi": [2.5, 7]}]}},
    "uneven breakpoints, no load named, and a slow actuator": {
        "map": {"speed_points": [1000, 1150, 2200], "torque_points": [25, 35, 80, 120], "load": None} | NO_RANGES,
        "actuators": {"soi": {"rate": 0.004}},
    },
    "a narrowed phase, then two cycles": {
        "phases": [{"name": "basic", "actuators": {"soi": 4}, "limits": False}, {"name": "full"}],
        "cycles": [*nox_limit(38), {"name": "gentle", "uniform": True, "limits": {"peak": {"mean": 89}}}],
    },
}


@pytest.mark.parametrize("tables", VARIANTS.values(), ids=VARIANTS)
def test_it_copes_with(tables, tmp_path):
    run = calibrate(tmp_path, **tables)
    assert_holds(run)
    assert run.map.filled.all()


def test_it_copes_with_torque_as_the_actuator_and_speed_as_a_measurand(tmp_path):
    engine = ENGINE.replace("def measure(u):", "def measure(u):\n    u = u | {'n': 900 + 28 * u['valve'] - u['tq']}")
    engine = engine.replace(
        "    flow =", "    u['q'] = (u['tq'] + 12) / (4.6 - 0.01 * (u['soi'] - 6) ** 2)\n    flow ="
    )
    engine = engine.replace('"flow": flow,', '"flow": flow, "n": u["n"],')
    actuators = {"n": None, "q": None, "tq": {"range": [20, 140], "rate": 5, "safe": 40}}
    actuators["valve"] = {"range": [5, 50], "rate": 2, "safe": 20}
    measurands = {"tq": None, "n": {"range": [0, 3000]}}
    run = calibrate(tmp_path, engine, actuators=actuators, measurands=measurands, map={"load": None})
    assert_holds(run)
    assert truth(run)["n"] == pytest.approx(run.study.grid.speed, abs=40)


def test_cells_beyond_full_load_and_below_least_load_are_unreachable(tmp_path):
    # The load's range gives 11 to 195 N m, and the peak pressure allows 165 N m at most.
    tables = {"map": {"torque_points": [0, 30, 80, 130, 180, 230], "speed_points": [1200, 2000]} | NO_RANGES}
    run = calibrate(tmp_path, measurands={"peak": {"range": [0, 108]}}, cycles=NO_LIMITS, **tables)
    assert_holds(run)
    assert run.map.unreachable.reshape(2, 6).tolist() == [[True, False, False, False, True, True]] * 2


def test_it_finds_a_cliff_that_gives_no_warning_and_stays_close_to_it(tmp_path):
    engine = ENGINE.replace('"flow": flow,', '"flow": flow, "knock": 5.0 * (u["soi"] > 8 - u["q"] / 6),')
    run = calibrate(tmp_path, engine, measurands={"knock": {"range": [0, 1]}}, cycles=NO_LIMITS)
    assert_holds(run)
    top = truth(run).take(run.study.grid.torque > 100)
    assert (8 - top["q"] / 6 - top["soi"] < 1).all()


def test_it_stays_on_the_good_side_of_a_jump_in_the_torque(tmp_path):
    engine = ENGINE.replace('"tq": 4.6 *', '"tq": (3.4 if u["soi"] > 4.5 else 4.6) *')
    run = calibrate(tmp_path, engine, cycles=NO_LIMITS)
    assert_holds(run)
    assert run.map.points["soi"].max() <= 4.5
    assert run.map.points["soi"].mean() > 3.75


def test_the_model_cleaner_proposes_a_map_from_a_table(usual, tmp_path):
    samples = usual.samples()
    rows = np.column_stack([samples.time_s, samples.matrix(samples.columns)])
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header=",".join(["time_s", *samples.columns]), comments="")
    unknown = {"rate": None, "safe": None}
    tables = {"oracle": None, "cleaner": {"plugin": "model"}, "actuators": dict.fromkeys(["n", "q", "soi"], unknown)}
    run = kennfeld.optimize(
        small_study(tmp_path, map={"placement": "breakpoint"}, **tables), [tmp_path / "rows.csv"], tmp_path / "out"
    )
    assert set(run.map.status) == {"predicted"}
    assert truth(run)["tq"] == pytest.approx(run.study.grid.torque, abs=1)


def test_an_impossible_limit_ends_by_itself_and_says_so(tmp_path):
    run = calibrate(tmp_path, cycles=nox_limit(10))
    assert run.result.status == "infeasible"
    assert run.result.bench_hours < 1


def test_an_impossible_step_is_not_passed_off_as_unreachable(tmp_path):
    run = calibrate(tmp_path, actuators={"q": {"step": 3}}, cycles=NO_LIMITS, strategy={"attempts": 1})
    assert not run.result.compliant
    assert not run.map.unreachable.any()


def test_a_tolerance_that_the_noise_cannot_show_ends_unconfirmed(tmp_path):
    run = calibrate(tmp_path, oracle={"noise": 0.02}, map={"torque_tolerance": 0.02}, cycles=NO_LIMITS)
    assert run.result.status == "unconfirmed"
    assert run.map.filled.all()
    assert run.result.bench_hours < 2


@pytest.mark.parametrize(("hours", "status"), [(0.11, "unconfirmed"), (0.2, "compliant")])
def test_a_short_budget_gives_a_whole_map_and_confirms_what_it_can(hours, status, tmp_path):
    run = calibrate(tmp_path, strategy={"max_bench_hours": hours})
    assert (run.result.status, bool(run.result.unproven)) == (status, status != "compliant")
    assert run.map.filled.all() and run.map.confirmed.any()
    assert run.result.bench_hours <= hours
