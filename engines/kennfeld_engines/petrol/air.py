"""The petrol engine's gas exchange: throttle, turbocharger, cam and exhaust gas recirculation (EGR)."""

import attrs

from kennfeld_engines.petrol.design import CYLINDER_L, FULL_LOAD_MG, INTAKE_K, REFERENCE_KRPM, PetrolDesign
from kennfeld_engines.petrol.setting import PetrolSetting
from kennfeld_engines.simulation.modelling import Maths, Value
from kennfeld_engines.simulation.physics import AIR_GAS_CONSTANT, GAS_LAW_SCALE, PERCENT

_LOAD_PER_BAR = CYLINDER_L * GAS_LAW_SCALE / (AIR_GAS_CONSTANT * INTAKE_K * FULL_LOAD_MG)

_MOST_BOOST_BAR_AT_1_KRPM = 0.5
_BOOST_SPEED_EXPONENT = 1.5

_IDLE_EXHAUST_BAR = 1.02
_BACK_PRESSURE_BAR = 0.025  # At 1 krpm and 1 bar in the intake.
_BACK_PRESSURE_EXPONENT = 1.5
_TURBINE_BAR_PER_BOOST_BAR = 0.7

# The exhaust gas that stays in the cylinder, as a share of the charge, at equal pressures on both sides.
_TRAPPED_IN_CLEARANCE = 0.04
_TRAPPED_BY_FULL_OVERLAP = 0.05
_FULL_CAM_DEG = 50
_TRAPPED_PRESSURE_EXPONENT = 0.9

# The best cam advance falls with the speed. The filling falls with the square of the distance from it.
_BEST_CAM_DEG_PER_KRPM = 7
_CAM_WIDTH_DEG = 30
_FILLING_LOSS = 0.07

_VALVE_RESISTANCE_BAR = 0.012  # At 1 krpm and full load.
_EGR_RESISTANCE_BAR = 1.5e-4  # The same, for 1% of EGR.


@attrs.define
class Intake:
    """What a cylinder draws in.

    Attributes:
        load: Its fresh air, over `FULL_LOAD_MG`.
        fresh_share: Of the charge. The rest is ``dilution``: trapped and recirculated exhaust gas.
        cam_error: How far the cam is from its best, over `_CAM_WIDTH_DEG`.
        pumping_bar: The mean effective pressure that the gas exchange costs.
    """

    pressure_bar: Value
    load: Value
    fresh_share: Value
    dilution: Value
    cam_error: Value
    pumping_bar: Value


def breathe(design: PetrolDesign, setting: PetrolSetting, xp: Maths) -> Intake:
    """The charge at this setting."""
    intake_bar = _intake_bar(design, setting, xp)
    exhaust_bar = _exhaust_bar(setting, intake_bar, xp)
    trapped = _trapped(design, setting, exhaust_bar / intake_bar)
    fresh_share = xp.exp(-trapped) * (1 - setting.egr_percent / PERCENT)
    cam_error = _cam_error(design, setting)
    filling = design.filling * (1 - _FILLING_LOSS * cam_error**2)
    load = filling * fresh_share * intake_bar * _LOAD_PER_BAR
    return Intake(
        pressure_bar=intake_bar,
        load=load,
        fresh_share=fresh_share,
        dilution=1 - fresh_share,
        cam_error=cam_error,
        pumping_bar=exhaust_bar - intake_bar + _resistance_bar(setting, load),
    )


def _intake_bar(design: PetrolDesign, setting: PetrolSetting, xp: Maths) -> Value:
    """At low speed the turbocharger cannot deliver what is asked of it."""
    most_boost_bar = design.boost * _MOST_BOOST_BAR_AT_1_KRPM * setting.krpm**_BOOST_SPEED_EXPONENT
    return xp.minimum(setting.wanted_intake_bar, 1 + most_boost_bar)


def _exhaust_bar(setting: PetrolSetting, intake_bar: Value, xp: Maths) -> Value:
    flow = setting.krpm * intake_bar
    boost_bar = xp.maximum(intake_bar - 1, 0.0)
    back_pressure_bar = _BACK_PRESSURE_BAR * flow**_BACK_PRESSURE_EXPONENT
    return _IDLE_EXHAUST_BAR + back_pressure_bar + _TURBINE_BAR_PER_BOOST_BAR * boost_bar


def _trapped(design: PetrolDesign, setting: PetrolSetting, exhaust_over_intake: Value) -> Value:
    """An advanced intake cam overlaps the exhaust's, and a throttled cylinder then sucks exhaust gas back."""
    opening = (setting.cam_deg / _FULL_CAM_DEG) ** 2
    time_open = (REFERENCE_KRPM / setting.krpm) ** 0.5
    by_overlap = _TRAPPED_BY_FULL_OVERLAP * design.overlap * opening * time_open
    return (_TRAPPED_IN_CLEARANCE + by_overlap) * exhaust_over_intake**_TRAPPED_PRESSURE_EXPONENT


def _cam_error(design: PetrolDesign, setting: PetrolSetting) -> Value:
    shift_deg = _BEST_CAM_DEG_PER_KRPM * (setting.krpm - REFERENCE_KRPM)
    return (setting.cam_deg - design.best_cam_deg + shift_deg) / _CAM_WIDTH_DEG


def _resistance_bar(setting: PetrolSetting, load: Value) -> Value:
    """The valves and the EGR cooler resist the flow."""
    by_valves = _VALVE_RESISTANCE_BAR * setting.krpm
    by_cooler = _EGR_RESISTANCE_BAR * setting.egr_percent**2
    return setting.krpm * load * (by_valves + by_cooler)
