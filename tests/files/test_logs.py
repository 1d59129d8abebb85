"""Logs with uneven or sparse rasters, pauses, value tables, and clocks under other names."""

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest

from kennfeld import InputError

POLLED_IN_TURN = """Offset,speed,torque,quantity,egr,fuel
s,rpm,Nm,mg,-,kg/h
0.0,1000,50,,,
0.5,,,10,0.1,12.0
1.0,1100,60,,,
1.5,,,20,0.2,13.0
2.0,1200,70,,,
2.5,,,30,0.3,14.0
3.0,1300,80,,,
"""


def test_channels_polled_in_turn_meet_at_the_samples_of_one(read):
    points, notes = read(POLLED_IN_TURN, overrides=["data.raster=fuel"])
    assert points.matrix(["speed", "fuel"]).tolist() == [[1050, 12], [1150, 13], [1250, 14]]
    assert points.time_s.tolist() == [0.5, 1.5, 2.5]
    assert 'read at the 3 samples of "fuel"' in notes[1]


@pytest.mark.parametrize(
    ("options", "speeds", "fuels"),
    [
        ({}, [1100, 1200], [12.5, 13.5]),
        ({"data.raster": 0.75}, [1075, 1150, 1225], [12.25, 13, 13.75]),
        ({"data.hold": ["speed", "torque"]}, [1000, 1100, 1200], [12, 13, 14]),
    ],
)
def test_raster_and_hold_work_for_text(read, options, speeds, fuels):
    points, _ = read(POLLED_IN_TURN, overrides=options)
    assert (points["speed"].tolist(), points["fuel"].tolist()) == (speeds, fuels)


def test_a_sparse_log_may_leave_off_its_last_empty_cells(read):
    points, _ = read(POLLED_IN_TURN.replace(",,,\n", "\n"), overrides=["data.raster=fuel"])
    assert points["speed"].tolist() == [1050, 1150, 1250]


def test_a_switch_in_text_is_not_interpolated(read):
    switched = POLLED_IN_TURN.replace(",0.1,", ",0,").replace(",0.2,", ",1,").replace(",0.3,", ",0,")
    assert read(switched, overrides=["data.raster=speed"])[0]["egr"].tolist() == [0, 1]


def test_raster_works_for_parquet(read, tmp_path):
    (tmp_path / "log.csv").write_text(POLLED_IN_TURN.replace("s,rpm,Nm,mg,-,kg/h\n", ""), encoding="utf-8")
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(tmp_path / "log.csv"), tmp_path / "log.parquet")
    points, _ = read(tmp_path / "log.parquet", overrides=["data.raster=fuel", "data.time=Offset"])
    assert points["speed"].tolist() == [1050, 1150, 1250]


def test_an_invalid_sample_in_text_is_not_bridged(read):
    points, _ = read(POLLED_IN_TURN.replace("1000", "overload"), overrides=["data.raster=fuel"])
    assert points["speed"].tolist() == [1150, 1250]


def test_the_points_of_a_test_plan_are_not_interpolated_unasked(read):
    plan = "time,speed,quantity,egr,torque,fuel\n0,1500,10,0.1,50,\n60,2500,20,0.2,,3\n120,3500,30,0.3,70,\n"
    with pytest.raises(InputError, match=r"no row has a number for every channel.*option raster"):
        read(plan)
    complete = plan.replace(",\n", ",2\n").replace(",,", ",60,")
    assert len(read(complete, overrides=["data.raster=0.1"])[0]) == 3


def test_a_held_column_needs_no_clock(read):
    table = "speed,quantity,egr,torque,fuel\n1500,10,0.1,50,2\n,20,0.2,60,3\n2500,10,0.1,50,2\n,20,0.2,60,3\n"
    assert read(table, overrides={"data.hold": ["speed"]})[0]["speed"].tolist() == [1500, 1500, 2500, 2500]


def test_a_clock_that_runs_backwards_is_named(read):
    with pytest.raises(InputError, match="line 7: the time runs backwards"):
        read(POLLED_IN_TURN.replace("2.0,1200", "0.2,1200"), overrides=["data.time=offset"])


def with_first_column(heading, cells):
    return f"{heading},speed,quantity,egr,torque,fuel\n" + "".join(f"{cell},1500,10,0.1,50,2\n" for cell in cells)


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("Offset [ms]", [0, 500, 2000], []),
        ("time_ms", [0, 500, 2000], []),
        ("Relative Time", [7, 7.5, 9], []),
        ("time [-]", [7, 7.5, 9], []),
        ("Datum", ["31.12.2024 23:59:59", "31.12.2024 23:59:59.5", "01.01.2025 00:00:01"], []),
        ("tick", ["10:00:00", "10:00:00.5", "10:00:02"], ["data.time=tick"]),
    ],
)
def test_the_time_may_have_another_name(read, heading, cells, options):
    points, _ = read(with_first_column(heading, cells), overrides=options)
    assert np.diff(points.time_s).tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("heading", "cells"), [("dwell time [ms]", [2, 3, 2]), ("soak [s]", [60, 60, 60]), ("point", [1, 2, 3])]
)
def test_other_columns_are_not_taken_for_the_time(read, heading, cells):
    assert np.isnan(read(with_first_column(heading, cells))[0].time_s).all()


ANALYSER_S = 0.013 + np.arange(39) / 10


def recording(folder, ecu_time_s, egr=None, version="4.10", **egr_options):
    """The ECU's signals at their own times, and fuel every tenth of a second."""
    asammdf = pytest.importorskip("asammdf")
    rising = [asammdf.Signal(1000 + ecu_time_s, ecu_time_s, name=name) for name in ("speed", "quantity", "torque")]
    egr = asammdf.Signal(ecu_time_s / 10 if egr is None else egr, ecu_time_s, name="egr", **egr_options)
    with asammdf.MDF(version=version) as file:
        file.append([*rising, egr])
        file.append([asammdf.Signal(np.ones(len(ANALYSER_S)), ANALYSER_S, name="fuel")])
        return file.save(folder / "recording")


@pytest.mark.parametrize(
    "spacings_s",
    [[0.15] * 14 + [0.01] * 200, [0.001, 0.009] * 400, ([0.001] * 19 + [0.181]) * 21, np.geomspace(0.12, 0.005, 120)],
    ids=["idle, then fast", "jitter", "bursts", "run-up"],
)
def test_an_uneven_raster_has_no_gaps(read, tmp_path, spacings_s):
    points, _ = read(recording(tmp_path, np.cumsum([0, *spacings_s])))
    assert points["speed"] == pytest.approx(1000 + ANALYSER_S)


def test_a_pause_in_an_uneven_raster_is_still_a_gap(read, tmp_path):
    points, notes = read(recording(tmp_path, np.cumsum([0, *[0.001, 0.009] * 100, 1, *[0.0375] * 60])))
    assert points.time_s.tolist() == [time for time in ANALYSER_S if not 1 < time < 2]
    assert "option hold" in notes[0]


def test_a_signal_that_reaches_no_row_says_so(read, tmp_path):
    with pytest.raises(InputError, match=r"its 100 samples, from 10 to 10\.99 s, do not reach any row"):
        read(recording(tmp_path, 10 + np.arange(100) / 100))


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_a_value_table_gives_its_raw_numbers(read, tmp_path, version):
    table = {"val_0": 0, "text_0": b"closed", "val_1": 1, "text_1": b"open", "val_2": 3, "text_2": b"SNA"}
    raw = np.array([0, 1, 3] * 13, np.uint8)
    points, notes = read(recording(tmp_path, ANALYSER_S, raw, version, conversion=table))
    assert points["egr"].tolist() == [0, 1] * 13
    assert "0 = closed, 1 = open" in notes[0]


def test_a_scaled_signal_with_a_text_for_faults_is_never_read_raw(read, tmp_path):
    def table():
        return {"val_0": 255, "text_0": b"sensor off", "default_addr": {"a": 0.01, "b": 0}}

    raw = np.array([10, 20, 255] * 13, np.uint8)
    assert read(recording(tmp_path, ANALYSER_S, raw, conversion=table()))[0]["egr"].tolist() == [0.1, 0.2] * 13
    with pytest.raises(InputError, match="holds no number"):
        read(recording(tmp_path, ANALYSER_S, np.full(39, 255, np.uint8), conversion=table()))
