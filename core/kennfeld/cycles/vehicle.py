"""A quasi-static vehicle: what the engine must deliver for the car to follow a speed trace."""

import numpy as np

from kennfeld.cycles.spec import Vehicle
from kennfeld.cycles.traces import BY_RULE, EngineTrace, RoadTrace
from kennfeld.records.arrays import Floats, Ints

_GRAVITY = 9.81
_AIR_KG_M3 = 1.2
_RPM = 60 / (2 * np.pi)  # Of one radian a second.


def drive(vehicle: Vehicle, road: RoadTrace) -> EngineTrace:
    """The engine's speed in 1/min and torque in N m, at the middle of each step."""
    velocity = (road.start_kmh + road.end_kmh) / 7.2
    force = _tractive_force(vehicle, road, velocity)
    # One column for each gear.
    turns_per_m = np.array(vehicle.gear_ratios) * vehicle.final_drive / vehicle.wheel_radius_m
    geared_rpm = velocity[:, None] * turns_per_m * _RPM
    losses = np.where(force > 0, 1 / vehicle.efficiency, vehicle.efficiency)
    geared_torque = (force * losses)[:, None] / turns_per_m

    gear = np.minimum(road.gear, len(turns_per_m)) if vehicle.shift == "cycle" else np.full(len(force), BY_RULE)
    pulling = (velocity > 0) & (force > 0)
    gear = np.where((gear == BY_RULE) | ((gear == 0) & pulling), _shift(vehicle, geared_rpm, geared_torque), gear)
    chosen = np.arange(len(gear)), gear - 1
    # Below idle speed the clutch slips if the car pulls away, and is open otherwise.
    idle = ~pulling & ((gear == 0) | (geared_rpm[chosen] < vehicle.idle_rpm))
    rpm = np.where(idle, vehicle.idle_rpm, np.maximum(geared_rpm[chosen], vehicle.idle_rpm))
    torque = np.where(idle, 0, geared_torque[chosen]) + 1000 * vehicle.accessory_kw * _RPM / rpm
    return EngineTrace(
        duration_s=road.duration_s,
        speed=rpm,
        torque=torque,
        idle=idle,
        stopped=(velocity == 0) & vehicle.start_stop,
        distance_km=road.distance_km or None,
    )


def _tractive_force(vehicle: Vehicle, road: RoadTrace, velocity: Floats) -> Floats:
    acceleration = (road.end_kmh - road.start_kmh) / 3.6 / road.duration_s
    slope = np.arctan(road.grade)
    inertia = vehicle.mass_kg * (1 + vehicle.rotating_mass) * acceleration
    weight = vehicle.mass_kg * _GRAVITY * (vehicle.rolling_resistance * np.cos(slope) + np.sin(slope))
    drag = _AIR_KG_M3 / 2 * vehicle.drag_coefficient * vehicle.frontal_area_m2 * velocity**2
    return inertia + weight + drag


def _shift(vehicle: Vehicle, rpm: Floats, torque: Floats) -> Ints:
    """The highest gear that turns fast enough for its load; failing that, the lowest that does not over-rev."""
    load = torque / vehicle.max_torque_nm
    allowed = rpm <= vehicle.max_rpm
    allowed[:, -1] = True
    fits = allowed & (load <= 1) & (rpm >= np.interp(load, [0, 1], vehicle.shift_rpm))
    return np.where(fits.any(axis=1), rpm.shape[1] - fits[:, ::-1].argmax(axis=1), 1 + allowed.argmax(axis=1))
