"""A quasi-static vehicle: what the engine must deliver for the car to follow a speed trace."""

import numpy as np

from kennfeld.cycles.spec import Vehicle
from kennfeld.cycles.traces import BY_RULE, KMH_PER_M_S, EngineTrace, RoadTrace
from kennfeld.records.arrays import Bools, Floats, Ints

_GRAVITY_M_S2 = 9.81
_AIR_KG_M3 = 1.2
_RPM_PER_RAD_S = 60 / (2 * np.pi)
_W_PER_KW = 1000
_NEUTRAL = 0


def drive(vehicle: Vehicle, road: RoadTrace) -> EngineTrace:
    """The engine's speed in 1/min and torque in N m, at the middle of each step."""
    velocity = road.mean_kmh / KMH_PER_M_S
    force = _tractive_force(vehicle, road, velocity)
    pulling = (velocity > 0) & (force > 0)
    rpm_by_gear, torque_by_gear = _in_each_gear(vehicle, velocity, force)
    by_rule = _shift_rule(vehicle, rpm_by_gear, torque_by_gear)
    gear = _gears(vehicle, road, pulling, by_rule)
    steps = np.arange(len(gear))
    chosen = (steps, gear - 1)
    geared_rpm = rpm_by_gear[chosen]

    # Below idle speed the clutch slips if the car pulls away, and is open otherwise.
    declutched = (gear == _NEUTRAL) | (geared_rpm < vehicle.idle_rpm)
    idle = declutched & ~pulling
    driving_rpm = np.maximum(geared_rpm, vehicle.idle_rpm)
    rpm = np.where(idle, vehicle.idle_rpm, driving_rpm)
    driving_torque = np.where(idle, 0, torque_by_gear[chosen])
    accessory_torque = _W_PER_KW * vehicle.accessory_kw * _RPM_PER_RAD_S / rpm
    return EngineTrace(
        duration_s=road.duration_s,
        speed=rpm,
        torque=driving_torque + accessory_torque,
        idle=idle,
        stopped=(velocity == 0) & vehicle.start_stop,
        distance_km=road.distance_km or None,
    )


def _tractive_force(vehicle: Vehicle, road: RoadTrace, velocity: Floats) -> Floats:
    acceleration = (road.end_kmh - road.start_kmh) / KMH_PER_M_S / road.duration_s
    inertia = vehicle.mass_kg * (1 + vehicle.rotating_mass) * acceleration
    slope = np.arctan(road.grade)
    rolling_and_climbing = vehicle.rolling_resistance * np.cos(slope) + np.sin(slope)
    weight = vehicle.mass_kg * _GRAVITY_M_S2
    drag = _AIR_KG_M3 / 2 * vehicle.drag_coefficient * vehicle.frontal_area_m2 * velocity**2
    return inertia + weight * rolling_and_climbing + drag


def _in_each_gear(vehicle: Vehicle, velocity: Floats, force: Floats) -> tuple[Floats, Floats]:
    """The engine's speed and torque, with a row for each step and a column for each gear."""
    radians_per_m = np.array(vehicle.gear_ratios) * vehicle.final_drive / vehicle.wheel_radius_m
    losses = np.where(force > 0, 1 / vehicle.efficiency, vehicle.efficiency)
    rpm = np.outer(velocity, radians_per_m) * _RPM_PER_RAD_S
    torque = np.divide.outer(force * losses, radians_per_m)
    return rpm, torque


def _gears(vehicle: Vehicle, road: RoadTrace, pulling: Bools, by_rule: Ints) -> Ints:
    """The cycle's own gears where it has any that can move the car."""
    if vehicle.shift == "rule":
        return by_rule
    stated = np.minimum(road.gear, len(vehicle.gear_ratios))
    not_stated = stated == BY_RULE
    pulls_in_neutral = pulling & (stated == _NEUTRAL)
    return np.where(not_stated | pulls_in_neutral, by_rule, stated)


def _shift_rule(vehicle: Vehicle, rpm: Floats, torque: Floats) -> Ints:
    """The highest gear that turns fast enough for its load; failing that, the lowest that does not over-rev."""
    load = torque / vehicle.max_torque_nm
    least_rpm = np.interp(load, [0, 1], vehicle.shift_rpm)
    allowed = rpm <= vehicle.max_rpm
    allowed[:, -1] = True
    fits = allowed & (load <= 1) & (rpm >= least_rpm)
    top_gear = len(vehicle.gear_ratios)
    below_top = np.fliplr(fits).argmax(axis=1)
    highest_fitting = top_gear - below_top
    lowest_allowed = 1 + allowed.argmax(axis=1)
    return np.where(fits.any(axis=1), highest_fitting, lowest_allowed)
