"""Existing calibrations: DCM and CDFX in, breakpoints and a baseline out."""

import numpy as np
import pytest

from kennfeld import InputError, load_study
from kennfeld.files.tables import read_calibration

DCM = """KONSERVIERUNG_FORMAT 2.0
KENNFELD Inj_q 3 2
  EINHEIT_X "rpm"
  EINHEIT_Y "Nm"
  EINHEIT_W "g"
  ST/X 1200 2000
  ST/X 3600
  ST/Y 40
  WERT 0.010 0.011 0.012
  ST/Y 140
  WERT 0.030 0.031 0.032
END
STUETZSTELLENVERTEILUNG speeds 2
  ST/X 1000 3000
END
GRUPPENKENNFELD EGR 2 2
  EINHEIT_W "%"
*SSTX speeds
  ST/Y 240
  WERT 0 0
  ST/Y 40
  WERT 20 40
END
FESTWERT fixed
  WERT 0.25
END
KENNFELD broken 2 1
  ST/X 1 2
  ST/Y 1
  WERT 1
END
KENNFELD turned 2 3
  ST/X 40 140
  ST/Y 1200
  WERT 10 30
  ST/Y 2000
  WERT 11 31
  ST/Y 3600
  WERT 12 32
END
"""
QUANTITY = [10, 30, 11, 31, 12, 32]


@pytest.fixture
def load(study_path):
    def load(*overrides, text=DCM, name="ecu.dcm", label="inj_Q"):
        study_path.with_name(name).write_text(text, encoding="utf-8")
        keys = [f"baseline.file={name}", f"actuators.quantity.label={label}", *overrides]
        return load_study(study_path, keys, for_data=True)

    return load


def test_the_first_map_gives_the_breakpoints_and_the_others_are_interpolated(load):
    study = load()
    assert study.grid.speed_points.tolist() == [1200, 2000, 3600]
    assert study.grid.torque_points.tolist() == [40, 140]
    assert study.baseline["quantity"] == pytest.approx(QUANTITY)
    assert study.baseline["egr"] == pytest.approx([0.22, 0.11, 0.3, 0.15, 0.4, 0.2])


def test_a_constant_fills_its_map(load):
    assert load("actuators.egr.label=fixed").baseline["egr"].tolist() == [0.25] * 6


def test_a_map_with_torque_first_is_noticed_and_turned_on_request(load):
    with pytest.raises(InputError, match=r'baseline\.speed_axis = "y"'):
        load(label="turned")
    study = load("baseline.speed_axis=y", "baseline.actuators=['quantity']", label="turned")
    assert {name: values.tolist() for name, values in study.baseline.items()} == {"quantity": QUANTITY}


def test_an_unknown_unit_is_refused_until_the_study_states_it(load):
    text = DCM.replace('"rpm"', '"turns of the crank"')
    with pytest.raises(InputError, match=r"baseline\.units\.speed"):
        load(text=text)
    assert load("baseline.units.speed=rpm", text=text).grid.speed_points[0] == 1200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"label": "Inj_qq"}, 'no map "Inj_qq". Did you mean "Inj_q"'),
        ({"label": "broken"}, r"2 x 1 values, but it has 1 .*\(line 27\)"),
        ({"text": DCM.replace("Inj_q 3 2", "Inj_q 2 3")}, "declares 2 x 3 breakpoints, but has 3 x 2"),
        ({"text": DCM.replace("1200 2000", "1200 1200")}, "speed breakpoints repeat"),
        ({"text": DCM + DCM.replace("0.031", "0.04")}, "occurs twice"),
        ({"text": DCM[:100]}, "line 2: KENNFELD Inj_q has no END"),
        ({"text": "speed,torque"}, "no DCM file"),
        ({"text": "speed,torque", "name": "a.csv"}, "must be a calibration"),
        ({"text": '<!DOCTYPE a [<!ENTITY b "c">]><MSRSW>&b;</MSRSW>', "name": "a.cdfx"}, "XML entities"),
        ({"text": "<a>" * 100_000, "name": "a.cdfx"}, "more than 100 levels"),
        ({"text": "<MSRSW>", "name": "a.cdfx"}, "not well-formed"),
        ({"text": "<html/>", "name": "a.cdfx"}, "no CDFX file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_calibrations_get_a_message(load, change, message):
    with pytest.raises(InputError, match=message):
        load(**change)


def test_a_cdfx_map_in_a_structure_with_a_shared_axis(load):
    def values(*numbers):
        return "".join(f"<V>{number}</V>" for number in numbers)

    text = f"""<MSRSW xmlns="urn:cdf"><SW-INSTANCE-TREE>
    <SW-INSTANCE><SHORT-NAME>n</SHORT-NAME><CATEGORY>COM_AXIS</CATEGORY><SW-VALUE-CONT>
      <UNIT-DISPLAY-NAME>1/s</UNIT-DISPLAY-NAME><SW-VALUES-PHYS>{values(20, 30, 60)}</SW-VALUES-PHYS>
    </SW-VALUE-CONT></SW-INSTANCE>
    <SW-INSTANCE><SHORT-NAME>Inj</SHORT-NAME><SW-INSTANCE><SHORT-NAME>q</SHORT-NAME>
      <SW-VALUE-CONT><SW-VALUES-PHYS><VG>{values(10, 11, 12)}</VG><VG>{values(30, 31, 32)}</VG></SW-VALUES-PHYS>
      </SW-VALUE-CONT><SW-AXIS-CONTS><SW-AXIS-CONT><SW-INSTANCE-REF>n</SW-INSTANCE-REF></SW-AXIS-CONT>
      <SW-AXIS-CONT><SW-VALUES-PHYS>{values(40, 140)}</SW-VALUES-PHYS></SW-AXIS-CONT></SW-AXIS-CONTS>
    </SW-INSTANCE></SW-INSTANCE></SW-INSTANCE-TREE></MSRSW>"""
    study = load(text=text, name="ecu.cdfx", label="Inj.q")
    assert study.grid.speed_points == pytest.approx([1200, 1800, 3600])
    assert study.baseline["quantity"].tolist() == QUANTITY


@pytest.mark.parametrize("name", ["DEMO.DCM", "Sample.dcm"])
def test_the_real_dcm_samples_match_what_dcmreader_reads(shared, name, judge_dcm):
    ours = read_calibration(shared / "data/formats" / name, {}, where="baseline").maps
    theirs = judge_dcm(shared / "data/formats" / name)
    assert theirs.keys() == {label for label, table in ours.items() if len(table.axes) == 2} != set()
    for label, judged in theirs.items():
        x, y = ours[label].axes
        assert np.array_equal(ours[label].values, [[judged.values[j][i] for j in y] for i in x])


def test_the_real_cdfx_sample_loads(shared):
    found = read_calibration(shared / "data/formats/CDF20demo.cdfx", {}, where="baseline")
    curve = found.maps["CDF20.curve.GKL_xCOM_wU16"]
    assert (curve.axes[0].tolist(), curve.axis_units, curve.values[0]) == ([2, 5, 6, 14, 16], ("°C",), 0.1287)
    assert "no breakpoints" in found.unusable["CDF20.map.KF_xCURu16u8_yCURu16u8_wU8"]
