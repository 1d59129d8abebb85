"""Injection and combustion in the diesel, and the pollutants that they form."""

from collections.abc import Mapping
from typing import NamedTuple

from kennfeld_engines.diesel.air import Charge
from kennfeld_engines.diesel.design import DieselDesign
from kennfeld_engines.simulation.modelling import Maths, Value


class Burn(NamedTuple):
    """The course of combustion. Angles are crank degrees; ``centre_deg`` is after top dead centre."""

    rail_bar: Value
    delay_ms: Value
    centre_deg: Value
    length_deg: Value
    pilot_effect: Value
    stray_pilot: Value


class Pollutants(NamedTuple):
    """Engine-out grams for each kilogram of fuel."""

    nox: Value
    soot: Value
    co: Value
    hc: Value


def ignite(design: DieselDesign, u: Mapping[str, Value], charge: Charge, xp: Maths) -> Burn:
    """When the fuel burns."""
    deg_per_ms, rail = 0.006 * u["RF"], u["RP"] / 1000
    pilot_deg = deg_per_ms * u["PT"] / 1000
    # A pilot warms the chamber best from a certain distance. One that comes very early misses the piston bowl.
    pilot_effect = 1.5 * u["PI"] / (u["PI"] + 0.5) * xp.exp(-(((pilot_deg - design.best_pilot_deg) / 12) ** 2))
    stray_pilot = u["PI"] / u["IF"] * xp.maximum(pilot_deg + u["MT"] - design.best_pilot_deg - 10, 0.0) / 10
    oxygen = 1 - charge.burnt_share
    chemistry = design.ignition_delay * xp.exp(900 / charge.manifold_k - 2.8) / (charge.manifold_bar * oxygen**1.5)
    delay = 0.2 + 0.6 * chemistry * (1 - 0.45 * pilot_effect)
    injection = (u["IF"] - u["PI"]) / (2.0 * design.nozzle_flow * (rail - 70) ** 0.5)
    mixing = 0.36 * (700 / rail) ** 0.35 * (2000 / u["RF"]) ** 0.5 / oxygen
    centre = deg_per_ms * (delay + 0.4 * injection + mixing) - u["MT"]
    return Burn(rail, delay, centre, deg_per_ms * (injection + 4 * mixing), pilot_effect, stray_pilot)


def pollute(design: DieselDesign, rpm: Value, fuel_mg: Value, charge: Charge, burn: Burn, xp: Maths) -> Pollutants:
    """What combustion leaves. A cool, late, diluted flame makes little NOx and more of everything else."""
    richness = xp.minimum(1 / charge.air_ratio, 1.0)
    load, late, burnt = fuel_mg / charge.total_mg, burn.centre_deg - 8, charge.burnt_share

    warmth = 330 * xp.tanh(load / 0.028) + 0.8 * (charge.manifold_k - 320) - 9 * late - 25 * burn.pilot_effect
    flame_k = 2440 + warmth - design.flame_cooling_k * burnt
    residence = (2000 / rpm) ** 0.5 * (burn.rail_bar / 700) ** design.nox_rail_exponent
    nox = design.nox * (0.6 + 32 * residence * (1 - 0.6 * richness**4) * xp.exp(38000 / 2700 - 38000 / flame_k))

    # Fuel that is injected before ignition has time to mix, and makes little soot.
    diffusive = 1 - 0.6 * xp.tanh(burn.delay_ms * 5 / fuel_mg)
    starved = 1 + 5 * richness**4 + 60 * xp.maximum(richness - 0.75, 0.0)
    spray = (700 / burn.rail_bar) ** design.soot_rail_exponent * (rpm / 2000) ** 0.5
    soot = 0.32 * design.soot * diffusive * starved * spray * xp.exp(3.2 * burnt + 0.02 * late)

    # At low load the spray's edge gets too lean and too cold to burn, the more so the longer it waits.
    quench = design.unburnt * xp.exp(-load / 0.013 + 2.5 * burnt + 0.03 * late) * (burn.delay_ms / 0.6) ** 0.8
    misfire = xp.maximum(burn.centre_deg - 22, 0.0) ** 2
    unmixed = xp.maximum(1 / charge.air_ratio - 0.8, 0.0)
    co = 2.5 + 75 * quench + 60 * burn.stray_pilot + 0.1 * misfire + 450 * xp.tanh(2.5 * unmixed**1.5)
    hc = 0.6 + 13 * quench + 30 * burn.stray_pilot + 0.05 * misfire + 30 * xp.tanh(unmixed**2)
    return Pollutants(nox, soot, co, hc)
