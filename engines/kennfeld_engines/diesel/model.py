"""The diesel's steady state: from eight actuators to eighteen measurands."""

import math
from collections.abc import Mapping

from kennfeld_engines.diesel.air import Charge, breathe
from kennfeld_engines.diesel.combustion import Burn, ignite, pollute
from kennfeld_engines.diesel.design import (
    CATALYST_CO,
    CATALYST_HC,
    CATALYST_NOX,
    CYLINDER_L,
    CYLINDERS,
    FILTER_SOOT,
    FUEL_MG_PER_MM3,
    HEAT_J_PER_MG,
    DieselDesign,
)
from kennfeld_engines.simulation.modelling import Maths, Value, rise

_J_PER_BAR = 100 * CYLINDER_L
_NM_PER_BAR = _J_PER_BAR * CYLINDERS / (4 * math.pi)


def steady_state(design: DieselDesign, u: Mapping[str, Value], xp: Maths) -> dict[str, Value]:
    """Every measurand at the setting ``u``."""
    rpm, fuel_mg = u["RF"], u["IF"] * FUEL_MG_PER_MM3
    charge = breathe(design, rpm, fuel_mg, u["AF"], u["TG"], xp)
    burn = ignite(design, u, charge, xp)
    nox, soot, co, hc = pollute(design, rpm, fuel_mg, charge, burn, xp)

    # CO keeps about a quarter of the fuel's heating value; fuel beyond the air's share cannot burn at all.
    heat_j = fuel_mg * HEAT_J_PER_MG * xp.minimum(1 - (0.24 * co + hc + 0.8 * soot) / 1000, charge.air_ratio)
    efficiency = _efficiency(design, rpm, charge, burn, xp)
    imep = heat_j * efficiency / _J_PER_BAR - (charge.exhaust_bar - charge.manifold_bar)
    p_max = _peak_bar(heat_j, charge, burn, xp)
    torque = (imep - _friction_bar(design, rpm, u["IF"], p_max, burn)) * _NM_PER_BAR

    heating_k = heat_j * (0.8 - efficiency) / (1.2e-3 * (charge.total_mg + fuel_mg))
    critical_c = charge.manifold_k - 273.15 + heating_k * (1 + 0.006 * (burn.centre_deg - 8))
    lit = rise((0.9 * critical_c - design.light_off_c) / 25, xp) * xp.minimum(charge.air_ratio, 1.0) ** 4
    fuel_kg_h = fuel_mg * rpm * (CYLINDERS * 30e-6)
    ppm_by_mass = 1000 * fuel_mg / (charge.air_mg + fuel_mg)
    return {
        "torque": torque,
        "fuel_flow": fuel_kg_h,
        "nox": nox * fuel_kg_h * (1 - CATALYST_NOX),
        "co": co * fuel_kg_h * (1 - CATALYST_CO * lit),
        "hc": hc * fuel_kg_h * (1 - CATALYST_HC * lit),
        "soot": soot * fuel_kg_h * (1 - FILTER_SOOT),
        "nox_ppm": nox * ppm_by_mass * (28.9 / 46.0),
        "co_ppm": co * ppm_by_mass * (28.9 / 28.0),
        "hc_ppm": hc * ppm_by_mass * (28.9 / 13.9),
        "soot_ppm": soot * ppm_by_mass,
        "imep": imep,
        "lambda": charge.air_ratio,
        "p_manifold": charge.manifold_bar,
        "p_boost": charge.boost_bar,
        "p_max": p_max,
        "t_manifold": charge.manifold_k - 273.15,
        "t_critical": critical_c,
        "bsfc": fuel_kg_h * (30e6 / math.pi) / (rpm * xp.maximum(torque, 1.0)),
    }


def _efficiency(design: DieselDesign, rpm: Value, charge: Charge, burn: Burn, xp: Maths) -> Value:
    """Gross indicated efficiency: the ideal cycle's, less what the walls, the mixture and the timing lose."""
    walls = 0.95 - 0.04 * (2000 / rpm) ** 1.7
    mixture = 1 - 0.09 * xp.minimum(1 / charge.air_ratio, 1.0) ** 2 - design.dilution_loss * charge.burnt_share**2
    timing = 1 + 4.5e-4 * (burn.centre_deg - design.best_centre_deg) ** 2 + 3.5e-5 * burn.length_deg**2
    return 0.508 * walls * mixture / timing


def _peak_bar(heat_j: Value, charge: Charge, burn: Burn, xp: Maths) -> Value:
    """Compression pressure, and what combustion adds to it unless the piston is well on its way down."""
    return 44 * charge.manifold_bar + xp.maximum(0.06 * heat_j * rise((11 - burn.centre_deg) / 7, xp) - 4, 0.0)


def _friction_bar(design: DieselDesign, rpm: Value, fuel_mm3: Value, p_max: Value, burn: Burn) -> Value:
    """Rubbing friction in the form of Chen and Flynn, and the work of the high-pressure pump."""
    rubbing = design.friction * (0.62 + 0.004 * p_max + 0.16e-3 * rpm + 0.07e-6 * rpm**2)
    return rubbing + burn.rail_bar * (fuel_mm3 + design.pump_leak_mm3) * 1e-4 / (0.7 * _J_PER_BAR)
