"""The diesel's air path: turbocharger, intercooler, exhaust gas recirculation (EGR) and throttle."""

import attrs

from kennfeld_engines.diesel.design import AIR_PER_FUEL, AMBIENT_K, CYLINDER_L, CYLINDERS, REFERENCE_RPM, DieselDesign
from kennfeld_engines.diesel.setting import DieselSetting
from kennfeld_engines.simulation.modelling import Maths, Value
from kennfeld_engines.simulation.physics import AIR_GAS_CONSTANT, GAS_LAW_SCALE, MG_PER_KG

# Boost makes flow and flow makes boost. A fixed number of passes from a first guess keeps the result continuous.
_PASSES = 3
_GUESSED_ROOM_MG = 500
_GUESSED_ROOM_PER_FUEL = 8

_SECONDS_PER_CYCLE_AT_1_RPM = 120
_KG_S_PER_MG_RPM = CYLINDERS / (_SECONDS_PER_CYCLE_AT_1_RPM * MG_PER_KG)

# The filling falls with the square of the distance from the reference speed: by this share at that distance.
_FILLING_LOSS = 0.04
_FILLING_WIDTH_RPM = 1000

# The turbine's flow area in Stodola's ellipse, and the same kind of fall in efficiency away from the best vanes.
_OPEN_VANES = 30
_OPEN_AREA = 1.7
_AREA_PER_VANES = 0.02
_TURBO_LOSS = 0.18
_TURBO_WIDTH_VANES = 30

_MOTORED_EXHAUST_K = 350
_EXHAUST_K_PER_FUEL_SHARE = 11500
_EXHAUST_OVER_AIR_HEAT_CAPACITY = 1.1
_EXPANSION_EXPONENT = -0.25  # (1 - kappa) / kappa, of exhaust gas.
_COMPRESSION_EXPONENT = 3.5  # kappa / (kappa - 1), of air.
_BACK_PRESSURE_BAR_PER_KG_S = 0.9  # Of the aftertreatment.

_INTAKE_WARMING = 1.03  # Over the ambient temperature, without boost.
_HEAT_PAST_INTERCOOLER = 0.3
_HEAT_PAST_EGR_COOLER = 0.16
_MOST_EGR = 0.42  # As a share of the charge, with the valve wide open.


@attrs.define
class AirCharge:
    """What a cylinder draws in. Pressures are absolute.

    Attributes:
        total_mg: Fresh air and recirculated exhaust gas.
        air_ratio: Lambda.
        richness: Its inverse, but no more than 1.
        burnt_share: The share of the charge whose oxygen is used up.
    """

    air_mg: Value
    total_mg: Value
    air_ratio: Value
    richness: Value
    burnt_share: Value
    boost_bar: Value
    manifold_bar: Value
    exhaust_bar: Value
    manifold_k: Value


@attrs.define
class _Boost:
    """Where the turbocharger settles. ``room_mg`` is the charge that a cylinder takes with the throttle open."""

    room_mg: Value
    boost_bar: Value
    exhaust_bar: Value
    manifold_k: Value


def breathe(design: DieselDesign, setting: DieselSetting, xp: Maths) -> AirCharge:
    """The charge when the air controller is asked for ``wanted_air_mg`` of fresh air.

    The controller fills the rest of the cylinder with exhaust gas, and throttles once the EGR valve is wide open.
    If the boost cannot deliver the air, the valve is shut and the engine gets what there is.
    """
    boost = _settle_turbocharger(design, setting, xp)
    air_mg = xp.minimum(setting.wanted_air_mg, boost.room_mg)
    total_mg = xp.minimum(boost.room_mg, air_mg / (1 - _MOST_EGR))
    air_ratio = air_mg / (AIR_PER_FUEL * setting.fuel_mg)
    egr_share = 1 - air_mg / total_mg
    return AirCharge(
        air_mg=air_mg,
        total_mg=total_mg,
        air_ratio=air_ratio,
        richness=xp.minimum(1 / air_ratio, 1.0),
        burnt_share=egr_share / xp.maximum(air_ratio, 1.0),
        boost_bar=boost.boost_bar,
        manifold_bar=boost.boost_bar * total_mg / boost.room_mg,
        exhaust_bar=boost.exhaust_bar,
        manifold_k=boost.manifold_k,
    )


def _settle_turbocharger(design: DieselDesign, setting: DieselSetting, xp: Maths) -> _Boost:
    fuel_mg = setting.fuel_mg
    area = _turbine_area(design, setting.vanes)
    drive = _EXHAUST_OVER_AIR_HEAT_CAPACITY * _turbo_efficiency(design, setting.vanes)
    mg_k_per_bar = _filling(design, setting.rpm) * CYLINDER_L * GAS_LAW_SCALE / AIR_GAS_CONSTANT
    room_mg = _GUESSED_ROOM_MG + _GUESSED_ROOM_PER_FUEL * fuel_mg
    for _ in range(_PASSES):
        air_mg = xp.minimum(setting.wanted_air_mg, room_mg)
        burning_mg = xp.minimum(fuel_mg, air_mg / AIR_PER_FUEL)
        turbine_k = _MOTORED_EXHAUST_K + _EXHAUST_K_PER_FUEL_SHARE * burning_mg / (room_mg + fuel_mg)
        flow_kg_s = (air_mg + fuel_mg) * setting.rpm * _KG_S_PER_MG_RPM
        turbine_bar = (1 + turbine_k * (flow_kg_s / area) ** 2) ** 0.5  # Stodola's ellipse.
        # The turbine's work heats the air in the compressor, by this share of the ambient temperature.
        heating = drive * turbine_k / AMBIENT_K * (1 - turbine_bar**_EXPANSION_EXPONENT)
        boost_bar = (1 + heating) ** _COMPRESSION_EXPONENT
        manifold_k = _manifold_k(heating, turbine_k, egr_share=1 - air_mg / room_mg)
        room_mg = mg_k_per_bar * boost_bar / manifold_k
    exhaust_bar = turbine_bar + _BACK_PRESSURE_BAR_PER_KG_S * flow_kg_s
    return _Boost(room_mg, boost_bar, exhaust_bar, manifold_k)


def _turbine_area(design: DieselDesign, vanes: Value) -> Value:
    closed_by = vanes - _OPEN_VANES
    return design.turbine_area * (_OPEN_AREA - _AREA_PER_VANES * closed_by)


def _turbo_efficiency(design: DieselDesign, vanes: Value) -> Value:
    off_best = (vanes - design.best_vanes) / _TURBO_WIDTH_VANES
    return design.turbo_efficiency * (1 - _TURBO_LOSS * off_best**2)


def _filling(design: DieselDesign, rpm: Value) -> Value:
    off_best = (rpm - REFERENCE_RPM) / _FILLING_WIDTH_RPM
    return design.filling * (1 - _FILLING_LOSS * off_best**2)


def _manifold_k(heating: Value, turbine_k: Value, egr_share: Value) -> Value:
    fresh_k = AMBIENT_K * (_INTAKE_WARMING + _HEAT_PAST_INTERCOOLER * heating)
    egr_excess_k = _HEAT_PAST_EGR_COOLER * (turbine_k - AMBIENT_K)
    return fresh_k + egr_excess_k * egr_share
