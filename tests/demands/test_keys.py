"""The keys that ask something of the map: what they come to, what is refused, and who has to keep them."""

import re

import attrs
import numpy as np
import pytest

from kennfeld import InputError, PluginError, check, load_study, optimize, run
from tests.demands.engine import ByHand, baseline, bench_keys, data_study, dcm_map, keys, measure, rows

TABLE = {"speed": [1000, 2000], "torque": [50, 90], "values": [[80, 84], [90, 98]]}
COARSE = {"speed": [1000, 2000], "torque": [30, 110]}


def test_a_step_may_differ_by_axis_and_direction():
    study = data_study({"actuators.soi.step": {"torque": [0, 3]}, "actuators.q.step": {"speed": 2, "torque": [-1, 9]}})
    pairs = study.grid.neighbours.tolist()
    least, most = study.step_limits
    along_speed, along_torque = pairs.index([1, 4]), pairs.index([4, 5])
    assert (least[along_speed, 1:3].tolist(), most[along_speed, 1:3].tolist()) == ([-2, -np.inf], [2, np.inf])
    assert (least[along_torque, 1:3].tolist(), most[along_torque, 1:3].tolist()) == ([-1, 0], [9, 3])
    assert study.domain.step[1:3].tolist() == [9, np.inf]


def test_a_window_is_bilinear_in_its_table_and_holds_at_the_edges():
    study = data_study({"measurands.noise.max": TABLE, "actuators.soi.min": 2})
    assert study.windows["noise"].high.tolist() == [80, 82, 84, 85, 88, 91, 90, 94, 98]
    assert np.isneginf(study.windows["noise"].low).all()
    assert study.windows["soi"].low.tolist() == [2] * 9
    assert study.judged == ("n", "tq", "flow", "noise")


def test_a_discrete_actuator_snaps_to_its_positions_and_a_tour_switches_seldom():
    domain = data_study({"bench.settle_s": 60}).domain
    assert domain.snap([[1000, 9, 1, value] for value in (-4, 0.6, 1.9, 2.1)])[:, 3].tolist() == [0, 1, 1, 3]
    assert domain.travel_s([1000, 9, 1, 0], [[1500, 9, 1, 0], [1500, 9, 1, 3]]).tolist() == [5, 65]
    settings = rows(pilots=[0, 3, 1] * 2 + [3, 1, 0]).matrix(domain.names)
    visited = settings[domain.tour(domain.safe, settings), 3]
    assert np.count_nonzero(np.diff([1, *visited, 1])) == 3


def test_the_new_keys_survive_a_change_in_python():
    study = data_study({"measurands.noise.max": TABLE, "actuators.soi.step": {"torque": [0, 3]}})
    soi = attrs.evolve(study.actuators["soi"], axes={"speed": (1000, 2000), "air": (200, 500)})
    changed = load_study(attrs.evolve(study, actuators={**study.actuators, "soi": soi}))
    assert changed.own_axes["soi"].over == "air"
    assert "air" in changed.judged
    assert (changed.actuators["soi"].step, changed.measurands) == (study.actuators["soi"].step, study.measurands)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"actuators.soi.step": {"torque": [3, 0]}}, "soi.step.torque: [3, 0] has its high end first"),
        ({"actuators.soi.step": {"speed": -1}}, "soi.step.speed: must be >= 0"),
        ({"actuators.soi.step": {"load": 1}}, "soi.step.load: unknown key"),
        ({"actuators.soi.step": {"speed": [7, 9]}}, "asks for a change of 14, which is more than the range"),
        ({"actuators.n.step": {"speed": [0, 400]}}, "n.step.speed: neighbouring breakpoints lie 500 apart"),
        ({"measurands.noise.max": TABLE | {"values": [[1, 2]]}}, "noise.max: values must have a row for each speed"),
        ({"measurands.noise.max": TABLE | {"speed": [2, 1]}}, "noise.max.speed: there must be at least one"),
        ({"measurands.noise.max": TABLE, "measurands.noise.min": 81}, "above max in the cell (1000, 30)"),
        ({"actuators.soi.min": 13}, "soi.min: lies above the range"),
        ({"actuators.pilots.min": 1.5, "actuators.pilots.max": 2}, "none of its values lies between min and max"),
        ({"actuators.pilots.safe": 2}, "pilots.safe: 2 is none of its values. Choose among 0, 1, 3"),
        ({"actuators.pilots.values": [1, 1]}, "list each position once"),
        ({"actuators.pilots.range": [0, 2]}, "some of its values lie outside its range"),
        ({"actuators.pilots": {"safe": 1}}, "pilots.range: missing"),
        ({"actuators.q.values": [12, 20]}, "map.load: q has values, but it must be continuous"),
        ({"phases": [{"actuators": {"pilots": 2}}]}, "must be among the actuator's values, 0, 1, 3"),
        ({"actuators.soi.axes": {"speed": [1, 2]}}, "soi.axes: give speed and one more"),
        ({"actuators.soi.axes": {"speed": [1], "aire": [1]}}, 'no channel "aire". Did you mean "air"'),
        ({"actuators.soi.axes": {"speed": [2, 1], "q": [1]}}, "soi.axes.speed: there must be 1 to 128 values"),
        ({"actuators.soi.axes": {"speed": [1], "soi": [1]}}, "in a circle: soi over soi"),
        ({"actuators.q.axes": {"speed": [1], "air": [1]}}, "q sets the torque, so its map is over the torque"),
        ({"actuators.n.axes": COARSE}, "n is an axis of the maps"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults_name_their_key(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_study(bench_keys(None), overrides)


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("paper", {"actuators.pilots.values": [0, 1]}, r'pilots\.values: the gap closer "newton".* "guided"'),
        ("paper", {"actuators.soi.step": {"torque": [0, 3]}}, r"soi\.step: .* cannot keep a step by axis"),
        ("uniform-grid", {"actuators.soi.axes": COARSE}, r"soi\.axes: .* cannot keep soi to its own axes"),
    ],
)
def test_a_preset_that_cannot_keep_a_key_says_so_before_anything_moves(out, preset, overrides, message):
    study = keys(oracle={"target": lambda setting: pytest.fail("it moved")}, strategy={"preset": preset})
    for task in (check, lambda *given, **options: run(*given, out, **options)):
        with pytest.raises(InputError, match=message):
            task(study, overrides={"actuators.pilots.values": [1], **overrides})
    assert not out.exists()


def test_what_a_preset_can_only_partly_keep_is_a_warning(tmp_path):
    study = keys(oracle={"target": measure}, strategy={"preset": "paper"})
    plain = {"actuators.pilots.values": [1], "actuators.soi.step": {"speed": 4, "torque": [-4, 4]}}
    assert check(study, overrides=plain).warnings == ()
    more = {"measurands.noise.max": 90, "objective.smoothing_percent": 0.1, "actuators.pilots.rate": 1}
    old = baseline(tmp_path, dcm_map("soi", [1000, 2000], [30, 110], [[1, 2], [3, 4]]))
    warnings = check(study, overrides=plain | more | old).warnings
    keys_named = ["baseline", "min and max of noise", "objective.smoothing_percent", "actuators.pilots.rate"]
    assert [warning.partition(":")[0] for warning in warnings] == keys_named


def test_optimize_refuses_what_a_selection_cannot_keep_and_check_foretells_it(out):
    with pytest.raises(InputError, match=r"soi\.axes: .* Use `kennfeld fit`"):
        optimize(keys(), rows(), out, overrides={"actuators.soi.axes": COARSE})
    assert "optimize` will refuse" in check(keys(), overrides={"actuators.soi.axes": COARSE}).warnings[0]


def test_a_misspelt_declaration_is_the_plugins_fault():
    with pytest.raises(PluginError, match='honoured_keys names "window"'):
        check(bench_keys(ByHand(rows(), keeps=["window"])))
