import numpy as np
import pytest

from kennfeld import InputError
from kennfeld.cycles.builtin import NAMES, builtin_trace
from kennfeld.cycles.spec import Vehicle
from kennfeld.cycles.traces import BY_RULE, RoadTrace
from kennfeld.cycles.vehicle import drive
from tests.cycles.resolving import GRID, resolve


def one_second(start, end, gear=BY_RULE, grade=0, **vehicle):
    trace = drive(Vehicle(**vehicle), RoadTrace.from_segments([(1, start, end, gear, grade)]))
    return trace.speed[0], trace.torque[0]


def test_cruising_matches_a_calculation_on_paper():
    # 20 m/s: 98.1 N rolling + 144 N drag, at 0.3 m through a ratio of 3 and 90 % efficiency.
    car = dict(mass_kg=1000, rolling_resistance=0.01, drag_coefficient=0.3, frontal_area_m2=2, wheel_radius_m=0.3)
    car |= dict(gear_ratios=(1.0,), final_drive=3, efficiency=0.9, accessory_kw=0)
    assert one_second(72, 72, **car) == pytest.approx((1909.86, 26.9), rel=1e-5)


def test_the_engines_work_becomes_the_cars_energy():
    car = dict(drag_coefficient=0, rolling_resistance=0, efficiency=1, accessory_kw=0, rotating_mass=0, mass_kg=1000)
    trace = drive(Vehicle(**car), RoadTrace.from_segments([(20, 18, 90, BY_RULE, 0.05)]))
    work_j = trace.duration_s @ (trace.speed * np.pi / 30 * trace.torque)
    assert work_j == pytest.approx(500 * (25**2 - 5**2) + 9810 * 300 * np.sin(np.arctan(0.05)))


def test_the_shift_rule_changes_down_under_load():
    assert one_second(60, 64)[0] > 1.2 * one_second(62, 62)[0]


@pytest.mark.parametrize("name", NAMES)
def test_the_default_car_drives_every_builtin_within_its_engine(name):
    car = Vehicle()
    trace = drive(car, builtin_trace(name, seed=0, duration_s=1800))
    assert car.idle_rpm <= trace.speed.min() < trace.speed.max() <= car.max_rpm
    assert trace.torque.max() <= car.max_torque_nm


def test_a_cycles_gears_hold_unless_the_vehicle_asks_for_the_rule():
    assert one_second(50, 50, gear=2)[0] > one_second(50, 50, gear=2, shift="rule")[0] == one_second(50, 50)[0]


def test_a_car_with_four_gears_drives_nedc_in_its_top_gear():
    top = resolve(vehicle={"gear_ratios": [3.5, 2.0, 1.3, 1.0]}).speed.max()
    assert top == pytest.approx(120 / 3.6 / 0.316 * 3.45 * 30 / np.pi)


def test_every_second_is_in_a_cell_or_cut_off():
    cycle = resolve()
    inside = GRID.locate(cycle.speed, cycle.torque) >= 0
    assert cycle.seconds.sum() + cycle.outside_s["overrun"] == 1180
    assert inside.sum() + sum(cycle.outside_s.values()) == 1180
    assert cycle.seconds[0] >= cycle.outside_s["idle"] > 280


def test_overrun_can_count_in_the_nearest_cell():
    assert resolve(overrun="nearest").seconds.sum() == 1180


def test_start_stop_takes_standstill_out_of_the_cells():
    running, stopping = resolve(), resolve(vehicle={"start_stop": True})
    assert running.seconds[0] - stopping.seconds[0] == stopping.outside_s["engine_off"] == 280


def test_the_trace_takes_the_units_of_the_axes():
    assert resolve(channel_units={"m": "lbf*ft"}).torque == pytest.approx(resolve().torque / 1.355818)
    with pytest.raises(InputError, match="needs the unit of the map's axis m"):
        resolve(channel_units={"m": ""})


@pytest.mark.parametrize("vehicle", [{"gear_ratios": [1, 2]}, {"gear_ratios": []}, {"idle_rpm": 1500}, {"mass_kg": 0}])
def test_an_impossible_vehicle_is_refused(vehicle):
    with pytest.raises(InputError, match=next(iter(vehicle))):
        resolve(vehicle=vehicle)
