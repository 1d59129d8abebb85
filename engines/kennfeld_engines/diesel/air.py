"""The diesel's air path: turbocharger, intercooler, exhaust gas recirculation (EGR) and throttle."""

from typing import NamedTuple

from kennfeld_engines.diesel.design import AIR_PER_FUEL, AMBIENT_K, CYLINDER_L, CYLINDERS, MOST_EGR, DieselDesign
from kennfeld_engines.simulation.modelling import Maths, Value


class Charge(NamedTuple):
    """What a cylinder draws in. Pressures are absolute."""

    air_mg: Value
    total_mg: Value
    air_ratio: Value
    burnt_share: Value
    boost_bar: Value
    manifold_bar: Value
    exhaust_bar: Value
    manifold_k: Value


def breathe(design: DieselDesign, rpm: Value, fuel_mg: Value, wanted_mg: Value, vanes: Value, xp: Maths) -> Charge:
    """The charge when the air controller is asked for ``wanted_mg`` of fresh air.

    The controller fills the rest of the cylinder with exhaust gas, and throttles once the EGR valve is wide open.
    If the boost cannot deliver the air, the valve is shut and the engine gets what there is.
    """
    area = design.turbine_area * (1.7 - 0.02 * (vanes - 30))
    turbo = design.turbo_efficiency * (1 - 0.18 * ((vanes - design.best_vanes) / 30) ** 2)
    mg_k_per_bar = design.filling * (1 - 0.04 * ((rpm - 2000) / 1000) ** 2) * CYLINDER_L * 1e8 / 287
    room = 500 + 8 * fuel_mg
    # Boost makes flow and flow makes boost. A fixed number of passes keeps the result continuous.
    for _ in range(3):
        air = xp.minimum(wanted_mg, room)
        turbine_k = 350 + 11500 * xp.minimum(fuel_mg, air / AIR_PER_FUEL) / (room + fuel_mg)
        flow_kg_s = (air + fuel_mg) * rpm * (CYLINDERS / 120e6)
        exhaust = (1 + turbine_k * (flow_kg_s / area) ** 2) ** 0.5
        heating = 1.1 * turbo * turbine_k / AMBIENT_K * (1 - exhaust**-0.25)
        boost = (1 + heating) ** 3.5
        manifold_k = AMBIENT_K * (1.03 + 0.3 * heating) + 0.16 * (turbine_k - AMBIENT_K) * (1 - air / room)
        room = mg_k_per_bar * boost / manifold_k
    air = xp.minimum(wanted_mg, room)
    total = xp.minimum(room, air / (1 - MOST_EGR))
    air_ratio = air / (AIR_PER_FUEL * fuel_mg)
    burnt = (1 - air / total) / xp.maximum(air_ratio, 1.0)
    return Charge(air, total, air_ratio, burnt, boost, boost * total / room, exhaust + 0.9 * flow_kg_s, manifold_k)
