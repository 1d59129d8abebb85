"""Cycles of weighted modes, against figures worked out by hand."""

import math

import numpy as np
import pytest

from kennfeld import InputError, optimize, run, verify
from tests.cycles.resolving import resolve, total
from tests.helpers import small_study

ENGINE = {"idle_speed": 800, "full_load": [[800, 100], [1400, 200], [2000, 180], [2200, 0]]}
KW_PER_RPM_NM = math.tau / 60_000


def modes_of(cycle):
    return np.column_stack([cycle.speed, cycle.torque, cycle.duration_s / cycle.duration_s.sum()])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "ISO 8178 C1",
            [
                *([2000, 180, 0.15], [2000, 135, 0.15], [2000, 90, 0.15], [2000, 18, 0.1]),
                *([1400, 200, 0.1], [1400, 150, 0.1], [1400, 100, 0.1], [800, 0, 0.15]),
            ],
        ),
        ("D2", [[2000, 180, 0.05], [2000, 135, 0.25], [2000, 90, 0.3], [2000, 45, 0.3], [2000, 18, 0.1]]),
        ("iso8178-e3", [[2000, 180, 0.2], [1820, 148.352, 0.5], [1600, 112.5, 0.15], [1260, 71.429, 0.15]]),
    ],
)
def test_the_iso_modes_follow_from_the_full_load_curve(name, expected):
    cycle = resolve(name=name, engine=ENGINE)
    assert modes_of(cycle) == pytest.approx(np.array(expected), rel=1e-5)
    assert "rated_speed was taken as 2000" in cycle.notes[0]


@pytest.mark.parametrize(("peak", "intermediate"), [(1000, 1200), (1300, 1300), (1800, 1500)])
def test_the_intermediate_speed_lies_within_60_to_75_per_cent_of_the_rated(peak, intermediate):
    engine = {"idle_speed": 800, "rated_speed": 2000, "full_load": [[800, 100], [peak, 200], [2000, 180]]}
    assert resolve(name="c1", engine=engine).speed[4] == intermediate


def test_whsc_on_an_engine_of_level_torque():
    # The power rises with the speed up to 2000 and then drops at once: n_lo = 1100, n_hi = 2000, and
    # n_pref = 600 + 0.51 * 1400 = 1314. So 100 % is 600 + 2.0327 * (495 + 591.3 + 200 - 600) = 1995.04.
    cycle = resolve(name="whsc", engine={"idle_speed": 600, "full_load": [[600, 200], [2000, 200], [2000.01, 0]]})
    speeds = np.array([0, 55, 55, 55, 35, 25, 45, 45, 55, 75, 35, 35, 0])
    assert cycle.speed == pytest.approx(600 + 13.9504 * speeds, abs=0.1)
    assert cycle.torque.tolist() == pytest.approx([0, 200, 50, 140, 200, 50, 140, 50, 100, 200, 100, 50, 0])
    published_weights = [0.085, 0.02, 0.1, 0.03, 0.02, 0.08, 0.03, 0.06, 0.05, 0.02, 0.08, 0.1, 0.085]
    assert cycle.duration_s / 2500 == pytest.approx(published_weights, abs=0.0011)
    assert (cycle.duration_s.sum(), cycle.outside_s["idle"]) == (1895, 420)


def test_the_total_is_the_weighted_flow_over_the_weighted_power():
    # The weighted torque of D2 is 47.25 % of full load, which makes 17.813 kW.
    cycle = resolve(name="d2", engine=ENGINE, limits={"NOx": "3 g/kWh"})
    assert total(cycle, "NOx", NOx=50) == pytest.approx(50 / 17.813, rel=1e-4)


def test_a_mode_above_the_map_does_not_add_work_without_emissions():
    cycle = resolve(modes=[{"speed": 2000, "torque": 245, "weight": 1}], limits={"NOx": "3 g/kWh"})
    assert total(cycle, "NOx", NOx=50) == pytest.approx(50 / (2000 * 225 * KW_PER_RPM_NM))
    assert "does not reach the modes at (2000, 245)" in cycle.notes[0]


def test_own_modes_may_be_in_the_study_normalised_or_in_a_file(tmp_path):
    (tmp_path / "modes.csv").write_text(
        "Mode;Speed [1/s];Torque [Nm];Weighting factor [%]\n1;20;75;60\n2;40;200;40\n;;;100\n", encoding="utf-8"
    )
    tables = [
        {"modes": [{"speed": 1200, "torque": 75, "weight": 3}, {"speed": 2400, "torque": 200, "weight": 2}]},
        {
            "modes": [{"speed": 25, "torque": 60, "weight": 0.6}, {"speed": 100, "torque": 100, "weight": 0.4}],
            "normalised": {"speed": [800, 2400], "full_load": [[800, 100], [2400, 200]]},
        },
        {"file": tmp_path / "modes.csv"},
    ]
    cycles = [resolve(**table) for table in tables]
    for cycle in cycles:
        assert modes_of(cycle) == pytest.approx(np.array([[1200, 75, 0.6], [2400, 200, 0.4]]))
        assert {cell: seconds for cell, seconds in enumerate(cycle.seconds.round(6)) if seconds} == {
            1: 2160,
            18: 720,
            19: 720,
        }
    assert "add up to 5" in cycles[0].notes[0]


def test_a_mode_without_a_number_is_not_dropped(tmp_path):
    (tmp_path / "modes.csv").write_text(
        "speed,torque,weight\n2000,100,0.5\n1500,50,0.3\nidle,0,0.2\n", encoding="utf-8"
    )
    with pytest.raises(InputError, match='line 4 has no number for "speed"'):
        resolve(file=tmp_path / "modes.csv")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"name": "whsc"}, r"cycles\[0\]\.engine: missing"),
        ({"name": "c1", "engine": {"full_load": [[800, 100]]}}, "idle_speed: missing"),
        ({"name": "c1", "engine": {**ENGINE, "rated_speed": 700}}, "not above idle_speed"),
        ({"name": "nedc", "engine": ENGINE}, "engine: only whsc"),
        ({"modes": []}, "no mode has a weight"),
        ({"modes": [{"speed": 1, "torque": 1, "weight": 1}], "uniform": True}, "exclude each other"),
        ({"name": "d2", "engine": ENGINE, "limits": {"NOx": "80 mg/km"}}, "has no distance"),
    ],
)
def test_what_is_missing_or_misplaced_is_named(table, message):
    with pytest.raises(InputError, match=message):
        resolve(**table)


MODES = [
    {"speed": 1200, "torque": 40, "weight": 0.5},
    {"speed": 1600, "torque": 100, "weight": 0.3},
    {"speed": 2000, "torque": 120, "weight": 0.2},
]
WEIGHTED_KW = (0.5 * 1200 * 40 + 0.3 * 1600 * 100 + 0.2 * 2000 * 120) * KW_PER_RPM_NM


def test_optimize_holds_a_limit_in_g_per_kwh(tmp_path):
    # Each mode was measured early, which is thrifty and dirty, and late. The limit allows 42.7 g/h. Of the
    # cheapest choice's 52 g/h, the first mode sheds 5, the second 6 and the third 4, for 0.05, 0.06 and 0.2 kg/h.
    rows = ["1200,10,6,40,1.0,30,0", "1200,10,2,40,1.1,20,0", "1600,20,6,100,3.0,70,0", "1600,20,2,100,3.2,50,0"]
    rows += ["2000,30,6,120,5.0,80,0", "2000,30,2,120,6.0,60,0"]
    (tmp_path / "modes.csv").write_text("\n".join(["n,q,soi,tq,flow,nox,peak", *rows]), encoding="utf-8")
    study = small_study(tmp_path, cycles=[{"name": "own", "modes": MODES, "limits": {"nox": "3.4 g/kWh"}}])
    totals = optimize(study, tmp_path / "modes.csv", tmp_path / "run").result.cycles["own"].totals
    assert totals["nox"].value == pytest.approx(41 / WEIGHTED_KW)
    assert (totals["flow"].value, totals["flow"].unit) == (pytest.approx(2510 / WEIGHTED_KW), "g/kWh")


def test_a_run_on_modes_is_borne_out_by_its_verification(tmp_path):
    cycles = [{"name": "own", "modes": MODES, "limits": {"nox": "3.2 g/kWh"}}]
    done = run(small_study(tmp_path, cycles=cycles), tmp_path / "run")
    nox = done.map.table("nox")
    by_hand = (0.5 * nox[0, 0] + 0.3 * (nox[1, 1] + nox[1, 2]) / 2 + 0.2 * nox[2, 2]) / WEIGHTED_KW
    assert done.result.compliant
    assert done.result.cycles["own"].totals["nox"].value == pytest.approx(by_hand)
    found = verify(done.folder).attachments["verify"]["cycles"]["own"]
    assert found["points"] == 3
    assert found["totals"]["nox"]["measured"] == pytest.approx(by_hand, rel=0.03)
