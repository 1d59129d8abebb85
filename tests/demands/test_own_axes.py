"""Each map on its own axes, from the baseline to the export."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from kennfeld import InputError, check, export, optimize, verify
from tests.demands.engine import SPEEDS, baseline, confirm, data_study, dcm_map, keys, measure, rows
from tests.report.page import Page

OVER_LOAD = dcm_map("soi", [800, 2400], [0.005, 0.045], [[0, 8], [4, 12]], unit="deg", y_unit="g")
OVER_AIR = dcm_map("soi", [800, 2400], [200, 500], [[1, 10], [1, 10]], y_unit="kg/h")
COARSE = dcm_map("soi", [1000, 2000], [30, 110], [[1, 2], [3, 4]])
PLANE = np.add.outer([0, 1, 2], [3, 4.5, 6])
BUMP = PLANE + np.diag([0, 0.9, 0])


def ecu(table):
    """Interpolates a map as dcmReader has read it."""
    y, x = list(table.values), list(next(iter(table.values.values())))
    return RegularGridInterpolator((x, y), [[table.values[j][i] for j in y] for i in x])


def test_a_map_over_the_load_is_recognised_by_its_unit_and_the_load_gives_the_cells(tmp_path):
    study = keys()
    study["actuators"] = dict(reversed(study["actuators"].items()))
    pilots = dcm_map("pilots", [1100, 1800], [40, 90], [[0, 1], [0, 3]])
    found = check(study, overrides=baseline(tmp_path, OVER_LOAD, pilots))
    study = found.study
    assert study.grid.speed_points.tolist() == SPEEDS
    assert {name: axes.over for name, axes in study.own_axes.items()} == {"soi": "q", "pilots": "tq"}
    assert study.baseline["soi"] == pytest.approx(np.add.outer([0.5, 1.75, 3], [1, 3, 5]).ravel())
    assert study.baseline["pilots"].tolist() == [0, 1, 1, 0, 3, 3, 0, 3, 3]
    assert any('is taken to be q. Confirm that with baseline.over.soi = "q"' in line for line in found.warnings)


def test_an_axis_without_a_unit_is_torque_with_a_warning_until_the_study_names_it(tmp_path):
    old = baseline(tmp_path, dcm_map("soi", SPEEDS, [5, 20, 45], np.ones((3, 3)), y_unit=""))
    assert "states no unit, and is taken to be tq" in data_study(old).baseline_notes[0]
    named = data_study(old | {"baseline.over.soi": "q"})
    assert (named.own_axes["soi"].over, named.baseline_notes) == ("q", ())


@pytest.mark.parametrize(
    ("entry", "overrides", "message"),
    [
        (OVER_AIR.replace("ST/Y 200", "ST/Y 12"), {}, "could be flow or air. Name its channel with baseline.over.soi"),
        (OVER_AIR.replace("kg/h", "hPa"), {}, "that is no unit of tq"),
        (OVER_AIR, {"baseline.over.soi": "aire"}, 'no channel "aire"'),
        (OVER_AIR, {"baseline.over.pilots": "air"}, "no map of pilots is read"),
        (COARSE.replace("soi", "pilots"), {}, "it holds 2, which is none of the actuator's values"),
    ],
    ids=range(5),
)
def test_a_baseline_that_could_be_misread_is_refused(tmp_path, entry, overrides, message):
    with pytest.raises(InputError, match=message):
        data_study(baseline(tmp_path, entry) | overrides)


def test_the_exported_table_gives_what_was_confirmed_in_the_baselines_units(tmp_path, out, judge_dcm):
    done = confirm(out, rows(PLANE), baseline(tmp_path, OVER_LOAD))
    assert done.result.compliant
    table = judge_dcm(export(out, "dcm", tmp_path / "new.dcm"))["soi"]
    assert (table.unit_y, list(table.values), table.description) == ("g", [0.005, 0.045], "soi over n and q")
    cells = done.map.points
    assert ecu(table)((cells["n"], cells["q"] / 1000)) == pytest.approx(cells["soi"], abs=1e-6)
    drawn = Page(out / "report.html").drawn("ecu-tables", "soi [deg], 2 \N{MULTIPLICATION SIGN} 2")
    assert drawn == pytest.approx(done.tables()["soi"].values.ravel(), abs=1e-3)


def test_a_map_that_its_table_cannot_hold_is_not_compliant(tmp_path, out):
    result = confirm(out, rows(BUMP), baseline(tmp_path, COARSE)).result
    assert result.status == "unconfirmed"
    assert "The 2 x 2 table of soi cannot hold its map" in result.unproven[0]
    assert "by up to 0.8 deg at (1500, 70)" in result.unproven[0]


def test_a_selection_still_runs_on_a_baseline_with_other_axes_but_says_how_far_the_table_lies(tmp_path, out, judge_dcm):
    result = optimize(keys(), rows(BUMP), out, overrides=baseline(tmp_path, COARSE)).result
    assert result.compliant
    assert "by up to 0.8 deg" in result.warnings[-1]
    with pytest.warns(UserWarning, match=r"by up to 0\.8 deg"):
        table = judge_dcm(export(out, "dcm", tmp_path / "new.dcm"))["soi"]
    assert table.description.startswith("DIFFERS FROM THE MAP THAT WAS JUDGED")


def test_a_table_over_a_measurand_is_driven_in_a_closed_loop(tmp_path, out):
    """With soi = 1 + 0.03 (air - 200) and air = 100 + 10 q + 5 soi, the engine comes to rest at this soi."""
    at_rest = (0.3 * rows()["q"] - 2) / 0.85
    (tmp_path / "trace.csv").write_text("time_s,n,tq\n0,1200,50\n1,1700,100\n", encoding="utf-8")
    cycles = [{"name": "all", "uniform": True}, {"name": "two", "file": str(tmp_path / "trace.csv"), "distance_km": 1}]
    done = confirm(out, rows(at_rest), baseline(tmp_path, OVER_AIR) | {"cycles": cycles})
    assert done.result.compliant
    before, after = done.result.baseline["all"].totals["flow"], done.result.cycles["all"].totals["flow"]
    assert before.value == pytest.approx(after.value, rel=1e-3)

    def more_air(setting):
        seen.append(setting)
        return measure(setting) | {"air": measure(setting)["air"] + 34}

    seen = []
    verify(out, overrides={"oracle.target": more_air})
    last = [setting for setting in seen if setting["n"] == 1200 and setting["q"] == pytest.approx(15)][-1]
    assert last["soi"] == pytest.approx((0.3 * 15 - 2 + 0.03 * 34) / 0.85, abs=0.1)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_shared_case_goes_back_in_its_own_units_and_sizes(shared, tmp_path, out, judge_dcm):
    case = shared / "cases/files/baseline-roundtrip"
    assert optimize(case / "study.toml", case / "data.csv", out).result.warnings == ()
    maps = judge_dcm(export(out, "dcm", tmp_path / "new.dcm"))
    assert (maps["Rail_MAP"].unit_values, maps["Rail_MAP"].values[50][1000]) == ("hPa", 400_000)
    assert (maps["Adv_MAP"].x_dimension, maps["Adv_MAP"].y_dimension) == (3, 2)
    assert ecu(maps["Adv_MAP"])([(1000, 50), (2000, 150)]) == pytest.approx([10, 20])
