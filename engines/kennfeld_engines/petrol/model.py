"""The petrol engine's steady state: from six actuators to ten measurands."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from kennfeld_engines.petrol.design import AIR_PER_FUEL, CYLINDER_L, CYLINDERS, HEAT_J_PER_MG, INTAKE_K, PetrolDesign
from kennfeld_engines.simulation.modelling import Maths, Value, rise

_J_PER_BAR = 100 * CYLINDER_L
_FULL_MG = 350.0  # The air of an unboosted cylinder with the throttle wide open.


class _Cylinder(NamedTuple):
    """The charge and how it burns. ``load`` is 1 at `_FULL_MG`; ``centre_deg`` is after top dead centre."""

    load: Value
    dilution: Value
    cam_error: Value
    pumping_bar: Value
    burn_deg: Value
    centre_deg: Value
    roughness: Value


def steady_state(design: PetrolDesign, u: Mapping[str, Value], xp: Maths) -> dict[str, Value]:
    """Every measurand at the setting ``u``."""
    krpm, mixture = u["rpm"] / 1000, u["mixture"]
    cylinder = _fill(design, u, xp)
    load, late = cylinder.load, cylinder.centre_deg - design.best_centre_deg
    fuel_mg = load * _FULL_MG / (AIR_PER_FUEL * mixture)
    fuel_kg_h = fuel_mg * krpm * (CYLINDERS * 0.03)

    # Degrees by which the burn is earlier than the end gas stands. Past zero, knock sets in within a degree or so.
    earliest = design.knock_offset_deg + 35 * xp.tanh(load - 0.5) - 2.5 * (krpm - 2) - 0.3 * u["egr"]
    overstep = earliest - 20 * (1 - mixture) - cylinder.centre_deg
    knocking = rise(overstep / 0.5, xp) * rise((load - 0.4) / 0.03, xp)
    knock = 0.15 + 0.5 * load * rise(overstep / 3, xp) + knocking * (4 + 0.3 * xp.maximum(overstep, 0.0))

    # Only the air's share of the fuel burns, though a rich mixture gets a little more out of that air.
    burnt = mixture * (1 + 0.35 * (1 - mixture) - 1.2 * (1 - mixture) ** 2) * (1 - 0.2 * cylinder.roughness)
    walls = 1 - 0.08 / (krpm * (load + 0.2)) ** 0.4
    timing = 1 + 4.5e-4 * late**2 + 5e-5 * cylinder.burn_deg**2 + 0.03 * cylinder.cam_error**2
    efficiency = 0.42 * walls * (1 + 0.1 * cylinder.dilution) * (1 - 0.05 * knocking) / timing
    gross_bar = fuel_mg * HEAT_J_PER_MG * burnt * efficiency / _J_PER_BAR
    peak_bar = 3 + load * (20 + 52 * rise((14 - cylinder.centre_deg) / 9, xp)) + knock
    friction_bar = design.friction * (0.38 + 0.004 * peak_bar + 0.1 * krpm + 0.015 * krpm**2)

    cooling_k = 900 * (1 - mixture) + 4 * u["egr"]
    exhaust_c = design.exhaust_offset_k + 380 + 75 * krpm + 260 * xp.tanh(load) + 130 * xp.tanh(late / 22) - cooling_k
    nox, hc, co, particles = _tailpipe(design, krpm, mixture, cylinder, xp)
    return {
        "brake_torque": (gross_bar - cylinder.pumping_bar - friction_bar) * (_J_PER_BAR * CYLINDERS / (4 * math.pi)),
        "fuel_rate": fuel_kg_h / 3.6,
        "tp_nox": nox * fuel_kg_h / 3.6,
        "tp_hc": hc * fuel_kg_h / 3.6,
        "tp_co": co * fuel_kg_h / 3.6,
        "tp_pm": particles * fuel_kg_h / 3.6,
        "knock": knock,
        "t_exhaust": exhaust_c,
        "cov_imep": 1 + 0.004 * xp.maximum(late, 0.0) ** 2 + 40 * cylinder.roughness,
        "p_peak": peak_bar,
    }


def _fill(design: PetrolDesign, u: Mapping[str, Value], xp: Maths) -> _Cylinder:
    krpm = u["rpm"] / 1000
    # At low speed the turbocharger cannot deliver what is asked of it.
    intake_bar = xp.minimum(u["p_intake"] / 100, 1 + design.boost * 0.5 * krpm**1.5)
    exhaust_bar = 1.02 + 0.025 * (krpm * intake_bar) ** 1.5 + 0.7 * xp.maximum(intake_bar - 1, 0.0)
    # An advanced intake cam overlaps the exhaust's, and a throttled cylinder then sucks exhaust gas back.
    trapped = (0.04 + 0.05 * design.overlap * (u["cam"] / 50) ** 2 * (2 / krpm) ** 0.5) * (
        exhaust_bar / intake_bar
    ) ** 0.9
    fresh = xp.exp(-trapped) * (1 - u["egr"] / 100)
    cam_error = (u["cam"] - design.best_cam_deg + 7 * (krpm - 2)) / 30
    filling = design.filling * (1 - 0.07 * cam_error**2)
    load = filling * fresh * intake_bar * (CYLINDER_L * 1e8 / (287 * INTAKE_K * _FULL_MG))
    slowness = xp.exp(2.0 * (0.9 - fresh)) * (1 + 2 * (u["mixture"] - 0.9) ** 2) / intake_bar**0.15
    burn_deg = design.burn_time * (15 + 2.5 * krpm) * slowness
    # Cycles begin to burn only in part once the charge holds more burnt gas than the flame can bear.
    roughness = rise((1 - fresh - design.most_dilution) / 0.03 - 2, xp)
    # Valves and the EGR cooler resist the flow.
    pumping_bar = exhaust_bar - intake_bar + krpm * load * (0.012 * krpm + 1.5e-4 * u["egr"] ** 2)
    return _Cylinder(load, 1 - fresh, cam_error, pumping_bar, burn_deg, burn_deg - u["spark"], roughness)


def _tailpipe(
    design: PetrolDesign, krpm: Value, mixture: Value, cylinder: _Cylinder, xp: Maths
) -> tuple[Value, Value, Value, Value]:
    """NOx, HC, CO and particles behind the three-way catalyst, in grams for each kilogram of fuel."""
    rich, late, load = 1 - mixture, cylinder.centre_deg - 8, cylinder.load
    nox = design.nox * 80 * load**0.4 * xp.exp(-6 * (cylinder.dilution - 0.05) - 0.025 * late - 7 * rich)
    hc = design.unburnt * (9 * xp.exp(3 * rich - 0.012 * late) / load**0.25 + 120 * cylinder.roughness)
    co = design.unburnt * 85 + 2600 * rich
    particles = design.particles * (0.03 + 0.07 * load**2) * xp.exp(9 * rich + 2 * cylinder.dilution)
    # More slips through at a high flow. Without oxygen to spare, more HC and CO get through, and less NOx.
    haste, starved = 1 + 0.25 * krpm * load, xp.tanh((rich / 0.09) ** 2)
    nox_slip = haste * (0.02 + 0.025 * xp.exp(-rich / 0.03))
    return nox * nox_slip, hc * (0.06 * haste + 0.5 * starved), co * (0.05 * haste + 0.7 * starved), particles
