"""A map goes back as the baseline has it, or the export says how it differs."""

import pytest

from kennfeld import export, optimize
from tests.helpers import cli

DATA = """speed,torque,quantity,egr,fuel
1200,40,10,0.07,1
1800,40,11,0.14,2
1200,140,30,0.2,3
1800,140,31,0.29,4
"""
QUANTITY = """KENNFELD Inj_q 2 2
  EINHEIT_X "U/s"
  EINHEIT_Y "Nm"
  EINHEIT_W "g/Hub"
  ST/X 20 30
  ST/Y 40
  WERT 0.01 0.01
  ST/Y 140
  WERT 0.03 0.03
END
"""
FALLING_EGR = """KENNFELD egr 2 2
  EINHEIT_X "rpm"
  EINHEIT_W "%"
  ST/X 1200 1800
  ST/Y 140
  WERT 0 0
  ST/Y 40
  WERT 0 0
END
"""
WIDER_EGR = FALLING_EGR.replace("2 2", "3 2").replace("1800", "1500 1800").replace("0 0", "0 0 0")


@pytest.fixture
def optimise(study_path):
    def optimise(egr=FALLING_EGR, *more):
        study_path.with_name("series.dcm").write_text(QUANTITY + egr, encoding="utf-8")
        study_path.with_name("data.csv").write_text(DATA, encoding="utf-8")
        overrides = ["baseline.file=series.dcm", "actuators.quantity.label=INJ_Q", *more]
        data, out = study_path.with_name("data.csv"), study_path.with_name("run")
        return optimize(study_path, data, out, overrides=overrides).folder

    return optimise


@pytest.mark.filterwarnings("error::UserWarning")
def test_each_label_keeps_its_spelling_units_and_order_of_breakpoints(optimise, tmp_path, judge_dcm):
    maps = judge_dcm(export(optimise(), "dcm", tmp_path / "new.dcm"))
    quantity, egr = maps["Inj_q"], maps["egr"]
    assert (quantity.unit_x, quantity.unit_values, egr.unit_x, egr.unit_values) == ("U/s", "g/Hub", "rpm", "%")
    assert quantity.values == {40: {20: 0.01, 30: 0.011}, 140: {20: 0.03, 30: 0.031}}
    assert list(egr.values.items()) == [(140, {1200: 20, 1800: 29}), (40, {1200: 7, 1800: 14})]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_map_of_another_size_keeps_it(optimise, tmp_path, judge_dcm):
    egr = judge_dcm(export(optimise(WIDER_EGR), "dcm", tmp_path / "new.dcm"))["egr"]
    assert list(egr.values) == [140, 40]
    assert egr.values[40] == pytest.approx({1200: 7, 1500: 10.5, 1800: 14}, abs=0.01)


def test_other_axes_in_the_study_are_told_on_the_terminal_and_in_the_file(optimise, tmp_path, judge_dcm):
    path = tmp_path / "new.dcm"
    folder = optimise(WIDER_EGR, "actuators.egr.axes={ speed = [1200, 1800], torque = [40, 140] }")
    answer = cli("export", folder, "--format", "dcm", "--out", path)
    warning = "egr is written 2 x 2 over (1200, 1800) and (40, 140), but is 3 x 2 over (1200, 1500, 1800) and (140, 40)"
    assert answer.returncode == 0
    assert warning in answer.stderr
    assert warning in path.read_text(encoding="utf-8")
    assert [table.description.startswith("DIFFERS") for table in judge_dcm(path).values()] == [False, True]


@pytest.mark.parametrize(
    ("egr", "options", "warning"),
    [
        ("FESTWERT egr\nWERT 0.1\nEND\n", {}, "egr .* is a constant in the baseline"),
        ("", {"overrides": ["actuators.quantity.ecu_unit=mg"]}, 'Inj_q has quantity in "mg".* "g/Hub" in the baseline'),
        ("", {"speed_axis": "y"}, r"Inj_q is written 2 x 2 over \(40, 140\)"),
    ],
    ids=["constant", "unit", "turned"],
)
def test_every_other_change_is_a_warning(optimise, tmp_path, egr, options, warning):
    folder = optimise(egr)
    with pytest.warns(UserWarning, match=warning):
        export(folder, "cdfx", tmp_path / "new.cdfx", **options)


def test_a_baseline_that_is_gone_is_a_warning(optimise, tmp_path):
    folder = optimise()
    (tmp_path / "series.dcm").unlink()
    with pytest.warns(UserWarning, match="The baseline cannot be read"):
        export(folder, "dcm", tmp_path / "new.dcm")
