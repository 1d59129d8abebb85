"""Smoothness, directed steps, windows, positions and tables' own axes, each judged on the true engine."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import label

from kennfeld_plugins.strategies.guided.confirmation import revision, tour
from tests.guided.runs import NO_LIMITS, assert_holds, calibrate, truth
from tests.helpers import ENGINE

FOUR = {"cells": 4}
# The best timing jumps by 3 degrees from the second speed to the third.
KINKED = ENGINE.replace('best = 3 + u["n"] / 600', 'best = 5.5 + 1.5 * math.tanh((u["n"] - 1600) / 100)')
# The middle position is the worst. The first is best at low speed, and the last, with another timing, at high speed.
SWITCHED = ENGINE.replace(
    '    return {\n        "tq": 4.6 *',
    '    best += {0: 0, 1: 0, 3: -2.5}[u["flap"]]\n'
    '    gain = 1 + {0: 0, 1: -0.08, 3: (u["n"] - 1600) / 8000}[u["flap"]]\n'
    '    return {\n        "tq": gain * 4.6 *',
)
# A pilot injection helps at low load, and harms at high load.
SWITCHED_TWICE = SWITCHED.replace("    return {\n", '    gain *= 1 + u["pilot"] * (22 - u["q"]) / 300\n    return {\n')


def test_smoothing_spends_no_more_than_it_may_and_more_gives_a_smoother_map(tmp_path):
    runs = [
        calibrate(tmp_path / str(percent), KINKED, map=FOUR, cycles=NO_LIMITS, objective={"smoothing_percent": percent})
        for percent in (0, 0.5)
    ]
    rough, smooth = (run.result for run in runs)
    assert_holds(runs[1])
    assert rough.bends["soi"] > 0.12
    assert smooth.bends["soi"] < 0.05
    assert rough.smoothing_percent == 0 < smooth.smoothing_percent <= 0.5
    per_torque = [np.mean(truth(run)["flow"] / (truth(run)["tq"] + 12)) for run in runs]
    assert per_torque[1] < 1.005 * per_torque[0]


def test_a_revision_plans_round_a_read_cell_that_the_models_would_give_up(tmp_path, monkeypatch):
    middle = np.arange(9) == 4
    optimised, revise, revisions = revision._optimised, tour.revise, []

    def giving_up_the_middle(problem, draft):
        best = optimised(problem, draft)
        return attrs.evolve(best, left_out=best.left_out | (middle & problem.may_move))

    def recorded(budget, *arguments, **keywords):
        best, again = revise(budget, *arguments, **keywords)
        revisions.append((budget.known.draft, best))
        return best, again

    monkeypatch.setattr(revision, "_optimised", giving_up_the_middle)
    monkeypatch.setattr(tour, "revise", recorded)
    calibrate(tmp_path, cycles=NO_LIMITS)
    before, best = revisions[0]
    assert best.filled.all()
    assert best.unit[middle] == pytest.approx(before.unit[middle])


def test_a_directed_step_makes_a_map_fall_where_the_best_one_rises(tmp_path):
    run = calibrate(tmp_path, cycles=NO_LIMITS, actuators={"soi": {"step": {"speed": [-2, -0.25], "torque": 0}}})
    assert_holds(run)
    timing = run.map.table("soi")
    assert np.diff(timing, axis=0) == pytest.approx(-0.25, abs=0.02)
    assert (np.diff(timing, axis=0) <= -0.25).all()
    assert (np.diff(timing, axis=1) == 0).all()


def test_windows_bind_the_map_closely_but_not_the_bench(tmp_path):
    most = {"speed": [1200, 2000], "torque": [40, 120], "values": [[76, 110], [76, 110]]}
    tables = {"measurands": {"peak": {"max": most}}, "actuators": {"soi": {"max": 4.5}}}
    run = calibrate(tmp_path, cycles=NO_LIMITS, **tables)
    assert_holds(run)
    true, bounds = truth(run), np.tile([76, 93, 110], 3)
    assert (true["peak"] <= bounds).all()
    assert (true["peak"][::3] > 76 - 2).all()
    assert true["soi"].max() == pytest.approx(4.5, abs=1e-3)
    samples = run.samples()
    assert (samples["peak"][samples["tq"] < 45] > 78).any()
    assert "retreat" not in run.hours


def test_a_window_that_cannot_be_kept_is_named_and_no_cell_is_given_up(tmp_path):
    run = calibrate(tmp_path, cycles=NO_LIMITS, measurands={"peak": {"max": 85}}, strategy={"attempts": 1})
    assert not run.result.compliant
    assert run.map.filled.all()
    assert any("window of peak" in reason and "3 cells" in reason for reason in run.result.unproven)


def test_discrete_actuators_get_their_best_positions_in_regions_each_with_its_own_timing(tmp_path):
    switches = {"flap": {"values": [0, 1, 3], "safe": 1}, "pilot": {"values": [0, 1], "safe": 0}}
    run = calibrate(tmp_path, SWITCHED_TWICE, map=FOUR, cycles=NO_LIMITS, actuators=switches)
    assert_holds(run)
    assert (run.map.table("pilot") == [1, 1, 0, 0]).all()
    assert set(run.samples()["flap"]) == {0, 1, 3}
    positions = run.map.table("flap")
    assert (positions[:2] == 0).all() and (positions[2:] == 3).all()
    assert label(positions == 3)[1] == 1
    best = 3 + run.study.grid.speed / 600 - 2.5 * (positions.ravel() == 3)
    assert run.map.points["soi"] == pytest.approx(best, abs=1.0)


def test_sweeps_leave_a_safe_position_that_the_map_may_not_use(tmp_path):
    """With earlier data there are no first sweeps, which would have switched."""
    engine = {}
    exec(SWITCHED, engine)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform([1000, 5, 0], [2200, 45, 12], (60, 3)), columns=["n", "q", "soi"])
    rows = rows.assign(flap=rng.choice([0, 1, 3], len(rows)))
    measured = pd.DataFrame(engine["measure"](row) for row in rows.to_dict("records"))
    rows.join(measured).to_csv(tmp_path / "earlier.csv", index=False)
    flap = {"values": [0, 1, 3], "safe": 0, "min": 3}
    strategy = {"start_from": ["earlier.csv"]}
    run = calibrate(tmp_path, SWITCHED, cycles=NO_LIMITS, actuators={"flap": flap}, strategy=strategy)
    assert_holds(run)
    assert run.hours["explore"] > 0
    assert np.mean(run.samples()["flap"] == 3) > 0.95


@pytest.mark.parametrize(("over", "points"), [("torque", [30, 130]), ("q", [8, 20, 34]), ("flow", [1, 9])])
def test_each_cell_is_confirmed_at_what_its_own_table_gives(over, points, tmp_path):
    speeds = [1100, 2100]
    run = calibrate(tmp_path, map=FOUR, actuators={"soi": {"axes": {"speed": speeds, over: points}}})
    assert_holds(run)
    table = RegularGridInterpolator((speeds, points), run.tables()["soi"].values)
    inputs = run.study.grid.torque if over == "torque" else truth(run)[over]
    looked_up = table(np.column_stack([run.study.grid.speed, np.clip(inputs, points[0], points[-1])]))
    assert run.map.points["soi"] == pytest.approx(looked_up, abs=0.05 if over == "flow" else 0.012)
