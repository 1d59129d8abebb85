import numpy as np
import pytest

from kennfeld import InputError
from tests.cycles.resolving import resolve, total

KMH = [0, 0, 9, 18, 27, 36, 45, 54, 54, 54, 45, 36, 27, 18, 9, 0]
NORMALISED = {"speed": [800, 2400], "full_load": [[800, 100], [2400, 200]]}


@pytest.fixture
def from_text(tmp_path):
    def read(text, encoding="utf-8", **table):
        (tmp_path / "trip.csv").write_text(text, encoding=encoding)
        return resolve(file=tmp_path / "trip.csv", **table)

    return read


def lines(head, row):
    return head + "\n" + "".join(row(second, kmh) + "\n" for second, kmh in enumerate(KMH))


def test_each_row_lasts_until_the_next_and_the_last_like_the_one_before(from_text):
    cycle = from_text("time_s,n,m\n0,1000,0\n1,1400,50\n4,2600,250\n6,1399.9,49.9\n", distance_km=1)
    assert {cell: seconds for cell, seconds in enumerate(cycle.seconds) if seconds} == {0: 3, 6: 3, 19: 2}
    assert cycle.outside_s == {}


def test_points_outside_count_in_the_nearest_cell_and_are_reported_by_cause(from_text):
    cycle = from_text("time_s,n,m\n0,900,10\n1,2700,10\n2,1500,300\n3,1500,-20\n", limits={"NOx": {"mean": 1}})
    assert cycle.outside_s == {"low_speed": 1, "high_speed": 1, "high_torque": 1, "overrun": 1}
    assert np.flatnonzero(cycle.seconds).tolist() == [0, 9, 15]
    assert total(cycle, "NOx", NOx=7) == pytest.approx(7)


def test_an_engine_trace_is_converted_to_the_units_of_the_axes(from_text):
    cycle = from_text("Time [ms],Engine speed [1/s],Torque [kN*m]\n0,25,0.1\n500,25,0.1\n")
    assert (cycle.duration_s[0], cycle.speed[0], cycle.torque[0]) == pytest.approx((0.5, 1500, 100))


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (lines("cycSecs,cycMps,cycGrade", lambda t, v: f"{t},{v / 3.6},0"), {}),
        (lines("Time (s);Speed (m/s)", lambda t, v: f"{t};{v / 3.6:.2f}".replace(".", ",")), {}),
        (lines("My trip\n\nTIME\t Velocity \ns\tkm/h", lambda t, v: f"{t}\t{v}"), {"encoding": "utf-16"}),
        (lines(",t,v_mph,driver", lambda t, v: f"{t},{t},{v / 1.609344},Ada"), {"encoding": "utf-8-sig"}),
        (lines("time,speed [km/h],torque", lambda t, v: f"{t},{v},5"), {}),
        (lines("speed", lambda t, v: f"{v}"), {"sample_s": 1, "units": {"vehicle_speed": "km/h"}}),
        (
            lines("time;Long;Short [km/h]", lambda t, v: f"{t};3;{v}") + "16;3;\n17;0;\n",
            {"columns": {"vehicle_speed": "short"}},
        ),
        ("start_speed,end_speed,acceleration,duration\n0,0,0,1\n0,54,2.5,6\n54,54,0,2\n54,0,-2.5,6\n0,0,0,1\n", {}),
    ],
    ids=["m/s", "decimal commas", "title and units", "index and mph", "logged torque", "no time", "many", "segments"],
)
def test_a_file_as_people_save_it_gives_the_clean_files_cycle(from_text, text, table):
    clean, cycle = from_text(lines("time_s,speed_kmh", lambda t, v: f"{t},{v}")), from_text(text, **table)
    assert cycle.distance_km == pytest.approx(sum(KMH) / 3600)
    assert cycle.speed == pytest.approx(clean.speed)
    assert cycle.torque == pytest.approx(clean.torque)


def test_gears_and_grade_are_followed(from_text):
    level = from_text("time,kmh,gear\n0,50,3\n1,50,4\n")
    assert level.speed[0] / level.speed[1] == pytest.approx(1.32 / 0.95)
    assert (from_text("time,kmh,gear,grade [%]\n0,50,3,4\n1,50,4,4\n").torque > 2 * level.torque).all()


def test_a_normalised_cycle_follows_the_full_load_curve(from_text):
    cycle = from_text("time,n_norm,T_norm\n0,0,0\n1,50,50\n2,100,100\n3,50,m\n", normalised=NORMALISED)
    assert (cycle.speed.tolist(), cycle.torque[:3].tolist()) == ([800, 1600, 2400, 1600], [0, 75, 200])
    assert cycle.outside_s == {"idle": 1, "overrun": 1}


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ("time,speed\n0,0\n1,5\n", {}, "unit of .speed. is not stated. Add units"),
        ("time,a,b\n0,0,0\n1,5,5\n", {}, "it has time, a, b. Choose one with columns"),
        ("time,kmh\n0,0\n1,5\n", {"columns": {"vehicle_speed": "kmhh"}}, 'Did you mean "kmh"'),
        ("time,speed_kmh,speed_mph\n0,0,0\n1,5,5\n", {}, "could be .speed_kmh. and .speed_mph."),
        ("kmh\n0\n5\n", {}, "sample_s"),
        ("kmh;x\n0;1\n;1\n5;1\n", {"sample_s": 1}, "line 3 has no number"),
        ("time,kmh\n0,0\n1,5\n1,6\n", {}, "line 4 has 1 for .time., which is no later"),
        ("time,kmh\n0,0\n", {}, "needs two"),
        ("time,kmh\n0,0\n1,-20\n", {}, "line 3 has -20"),
        ("time,kmh,gear\n0,0,0\n1,5,7\n", {}, "gears 1 to 6"),
        ("time,kmh,grade\n0,0,0\n1,5,3\n", {}, "units.grade"),
        ("time,n_norm,T_norm\n0,0,0\n1,50,50\n", {}, "is normalised"),
        ("time,n_norm,T_norm\n0,0,0\n1,0.5,0.5\n", {"normalised": NORMALISED}, "per cent or a fraction"),
        ("time,n,m [bar]\n0,1500,1\n1,1500,2\n", {}, "cannot be converted"),
        ("time,n,m\n0,1500,-1\n1,1500,-2\n", {}, "burns no fuel"),
        ("start_speed_kmh,end_speed_kmh,duration\n0,9,1e12\n", {}, "Shorten it"),
        ("time,kmh\n0,0\n1,5\n", {"data": {"encodng": "cp1252"}}, r"cycles\[0\].data.encodng: unknown key"),
    ],
)
def test_a_file_that_leaves_something_open_names_the_cause_and_the_cure(from_text, text, table, message):
    with pytest.raises(InputError, match=message):
        from_text(text, **table)


def test_a_missing_file_is_named_with_its_key(tmp_path):
    with pytest.raises(InputError, match=r"cycles\[0\].file: .*gone.csv"):
        resolve(file=tmp_path / "gone.csv")


@pytest.mark.parametrize(
    ("file", "table", "seconds", "km"),
    [
        ("fastsim_udds.csv", {}, 1370, 11.990),
        ("dabo248_nedc_segments.csv", {}, 1180, 11.02),
        (
            "carculator_car.csv",
            {"columns": {"vehicle_speed": "WLTC"}, "units": {"vehicle_speed": "km/h"}},
            1801,
            23.266,
        ),
        ("vecto_WHTC.csv", {"normalised": NORMALISED}, 1800, None),
    ],
)
def test_files_of_other_tools_are_read(shared, file, table, seconds, km):
    cycle = resolve(file=shared / "data/cycles/as_found" / file, **table)
    assert (cycle.duration_s.sum(), cycle.distance_km) == pytest.approx((seconds, km), abs=0.01)


def test_interpolation_shares_each_second_as_an_ecu_would(from_text):
    cycle = from_text("time_s,n,m\n0,1300,50\n8,2600,250\n", interpolate=True)
    assert {cell: seconds for cell, seconds in enumerate(cycle.seconds) if seconds} == {0: 3, 1: 3, 5: 1, 6: 1, 19: 8}


def test_rows_left_out_are_counted_with_their_reason(from_text):
    cycle = from_text("time,kmh\n0,0\n1,error\n2,7\n3,error\n4,0\n")
    assert cycle.duration_s.tolist() == [2, 2, 2]
    assert cycle.notes == ('trip.csv: 2 rows left out: no number for "kmh", such as "error" (from line 3).',)


def test_limits_get_both_weights_only_where_the_study_leaves_it_open_and_they_differ(from_text):
    between, on_breakpoints = "time_s,n,m\n0,1300,50\n8,2600,250\n", "time_s,n,m\n0,1200,75\n8,2400,25\n"
    default = from_text(between)
    assert np.array_equal(default.seconds, from_text(between, interpolate=False).seconds)
    assert np.array_equal(default.interpolated_seconds, from_text(between, interpolate=True).seconds)
    for table in ({"interpolate": False}, {"interpolate": True}, {"placement": "cell"}):
        assert from_text(between, **table).interpolated_seconds is None
    assert from_text(on_breakpoints).interpolated_seconds is None


PAUSED = "time_s,speed_kmh\n0,0\n1,5\n2,10\n3,15\n4,20\n5,20\n3605,90\n3606,90\n"


def test_a_pause_of_the_logger_does_not_count_as_driving(from_text):
    cycle = from_text(PAUSED)
    assert cycle.distance_km == pytest.approx((2.5 + 7.5 + 12.5 + 17.5 + 20 + 20 + 90 + 90) / 3600)
    assert "a gap of 3600 s after line 7: taken for a pause" in cycle.notes[0]
    assert from_text(PAUSED, max_step_s=4000).duration_s[5] == 3600
    assert from_text("time_s,n,m\n0,1500,50\n1,1500,50\n2,1500,50\n3,1500,50\n900,1500,9\n").seconds.sum() == 5


def test_long_steps_that_may_be_meant_count_and_are_named(from_text):
    corner_points = "time_s,n,m\n0,1500,50\n5,1500,90\n605,1500,90\n610,2000,90\n1210,2000,90\n1215,1500,50\n"
    cycle = from_text(corner_points)
    assert cycle.seconds.sum() == 1220
    assert "2 gaps of 1200 s in all" in cycle.notes[0]
    assert from_text(corner_points, max_step_s=60).seconds.sum() == 30


def test_a_first_column_in_a_unit_of_time_is_the_time(from_text):
    assert from_text("Offset [ms],kmh\n0,0\n500,5\n").duration_s.tolist() == [0.5, 0.5]
