"""Injection and combustion in the diesel: when the fuel burns, and for how long."""

import attrs

from kennfeld_engines.diesel.air import AirCharge
from kennfeld_engines.diesel.design import REFERENCE_CENTRE_DEG, REFERENCE_RAIL_BAR, REFERENCE_RPM, DieselDesign
from kennfeld_engines.diesel.setting import DieselSetting
from kennfeld_engines.simulation.modelling import Maths, Value

_DEG_PER_MS_RPM = 0.006
_US_PER_MS = 1000

# A pilot's effect saturates with its quantity, and is 1 for 1 mm³ at the best lead.
_MOST_PILOT_EFFECT = 1.5
_HALF_EFFECT_PILOT_MM3 = 0.5
_PILOT_WINDOW_DEG = 12
_BOWL_MARGIN_DEG = 10  # A pilot that comes this much earlier than is best begins to miss the piston bowl.
_STRAY_SCALE_DEG = 10

# The ignition delay: the spray evaporates, and then reacts by Arrhenius's law.
_EVAPORATION_MS = 0.2
_REACTION_MS = 0.6
_ACTIVATION_K = 900
_REFERENCE_ACTIVATION = 2.8  # The activation temperature over a usual one in the manifold.
_OXYGEN_EXPONENT = 1.5
_DELAY_SAVED_BY_PILOT = 0.45

_NOZZLE_MM3_PER_MS_ROOT_BAR = 2.0
_CYLINDER_BAR = 70  # What the nozzle injects against.

_REFERENCE_MIXING_MS = 0.36
_MIXING_RAIL_EXPONENT = 0.35
_INJECTED_AT_CENTRE = 0.4  # The share of the injection's time that counts towards the burn's centre.
_MIXING_TIMES_TO_BURN_OUT = 4


@attrs.define
class Burn:
    """The course of combustion. Angles are crank degrees.

    Attributes:
        centre_deg: After top dead centre.
        late_deg: The same, after the reference centre.
        stray_pilot: Grows with the share of the fuel that misses the piston bowl.
    """

    delay_ms: Value
    centre_deg: Value
    late_deg: Value
    length_deg: Value
    pilot_effect: Value
    stray_pilot: Value


def ignite(design: DieselDesign, setting: DieselSetting, charge: AirCharge, xp: Maths) -> Burn:
    """When the fuel burns."""
    deg_per_ms = _DEG_PER_MS_RPM * setting.rpm
    lead_deg = deg_per_ms * setting.pilot_lead_us / _US_PER_MS
    pilot_effect = _pilot_effect(design, setting.pilot_mm3, lead_deg, xp)
    delay_ms = _delay_ms(design, charge, pilot_effect, xp)
    injection_ms = _injection_ms(design, setting)
    mixing_ms = _mixing_ms(setting, charge)
    to_centre_ms = delay_ms + _INJECTED_AT_CENTRE * injection_ms + mixing_ms
    centre_deg = deg_per_ms * to_centre_ms - setting.advance_deg
    return Burn(
        delay_ms=delay_ms,
        centre_deg=centre_deg,
        late_deg=centre_deg - REFERENCE_CENTRE_DEG,
        length_deg=deg_per_ms * (injection_ms + _MIXING_TIMES_TO_BURN_OUT * mixing_ms),
        pilot_effect=pilot_effect,
        stray_pilot=_stray_pilot(design, setting, lead_deg, xp),
    )


def _pilot_effect(design: DieselDesign, pilot_mm3: Value, lead_deg: Value, xp: Maths) -> Value:
    """A pilot warms the chamber best from a certain distance."""
    strength = _MOST_PILOT_EFFECT * pilot_mm3 / (pilot_mm3 + _HALF_EFFECT_PILOT_MM3)
    off_best = (lead_deg - design.best_pilot_deg) / _PILOT_WINDOW_DEG
    return strength * xp.exp(-(off_best**2))


def _stray_pilot(design: DieselDesign, setting: DieselSetting, lead_deg: Value, xp: Maths) -> Value:
    pilot_share = setting.pilot_mm3 / setting.fuel_mm3
    too_early_deg = lead_deg + setting.advance_deg - design.best_pilot_deg - _BOWL_MARGIN_DEG
    return pilot_share * xp.maximum(too_early_deg, 0.0) / _STRAY_SCALE_DEG


def _delay_ms(design: DieselDesign, charge: AirCharge, pilot_effect: Value, xp: Maths) -> Value:
    oxygen = 1 - charge.burnt_share
    coldness = xp.exp(_ACTIVATION_K / charge.manifold_k - _REFERENCE_ACTIVATION)
    slowness = design.ignition_delay * coldness / (charge.manifold_bar * oxygen**_OXYGEN_EXPONENT)
    left_by_pilot = 1 - _DELAY_SAVED_BY_PILOT * pilot_effect
    return _EVAPORATION_MS + _REACTION_MS * slowness * left_by_pilot


def _injection_ms(design: DieselDesign, setting: DieselSetting) -> Value:
    """The main injection's time. By Bernoulli, the flow grows with the root of the pressure across the nozzle."""
    across_bar = setting.rail_bar - _CYLINDER_BAR
    mm3_per_ms = _NOZZLE_MM3_PER_MS_ROOT_BAR * design.nozzle_flow * across_bar**0.5
    return (setting.fuel_mm3 - setting.pilot_mm3) / mm3_per_ms


def _mixing_ms(setting: DieselSetting, charge: AirCharge) -> Value:
    """The time that fuel needs to find oxygen. A finer spray and faster swirl shorten it."""
    coarseness = (REFERENCE_RAIL_BAR / setting.rail_bar) ** _MIXING_RAIL_EXPONENT
    calm = (REFERENCE_RPM / setting.rpm) ** 0.5
    return _REFERENCE_MIXING_MS * coarseness * calm / (1 - charge.burnt_share)
