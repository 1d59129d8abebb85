"""The petrol engine's flame: when the charge burns, how evenly, and whether it knocks."""

import attrs

from kennfeld_engines.petrol.air import Intake
from kennfeld_engines.petrol.design import REFERENCE_KRPM, PetrolDesign
from kennfeld_engines.petrol.setting import PetrolSetting
from kennfeld_engines.simulation.modelling import Maths, Value, rise

# The crank angle from the spark to the burn's centre. Dilution and a thin charge slow the flame.
_BURN_DEG = 15
_BURN_DEG_PER_KRPM = 2.5
_REFERENCE_FRESH_SHARE = 0.9
_SLOWING_BY_DILUTION = 2.0
_FASTEST_AIR_RATIO = 0.9
_SLOWING_BY_AIR_RATIO = 2
_FLAME_PRESSURE_EXPONENT = 0.15

_MISFIRE_WIDTH = 0.03  # In dilution.
_MISFIRE_ONSET_WIDTHS = 2  # Roughness reaches one half this far beyond the design's most dilution.

# The earliest centre that the end gas stands: later with load, earlier with speed, EGR and a rich mixture.
_KNOCK_LIMIT_DEG_BY_LOAD = 35
_KNOCK_NEUTRAL_LOAD = 0.5
_KNOCK_LIMIT_DEG_PER_KRPM = 2.5
_KNOCK_LIMIT_DEG_PER_EGR_PERCENT = 0.3
_KNOCK_LIMIT_DEG_BY_ENRICHMENT = 20

# Knock sets in within a degree or so, and only above a certain load. A faint ringing comes before it.
_KNOCK_WIDTH_DEG = 0.5
_LEAST_KNOCKING_LOAD = 0.4
_KNOCK_WIDTH_LOAD = 0.03
_QUIET_BAR = 0.15
_RINGING_BAR = 0.5  # At full load.
_RINGING_WIDTH_DEG = 3
_KNOCK_BAR = 4
_KNOCK_BAR_PER_DEG = 0.3


@attrs.define
class Flame:
    """The course of combustion. Angles are crank degrees.

    Attributes:
        burn_deg: From the spark to the burn's centre.
        centre_deg: After top dead centre.
        late_deg: The same, after the most efficient centre.
        roughness: From 0 to 1: how many cycles burn only in part.
        knocking: From 0 to 1: how many cycles knock.
        knock_bar: The amplitude of the pressure's oscillation.
    """

    burn_deg: Value
    centre_deg: Value
    late_deg: Value
    roughness: Value
    knocking: Value
    knock_bar: Value


def ignite(design: PetrolDesign, setting: PetrolSetting, intake: Intake, xp: Maths) -> Flame:
    """How the charge burns."""
    burn_deg = _burn_deg(design, setting, intake, xp)
    centre_deg = burn_deg - setting.spark_deg
    overstep_deg = _knock_limit_deg(design, setting, intake.load, xp) - centre_deg
    knocking = _knocking(overstep_deg, intake.load, xp)
    return Flame(
        burn_deg=burn_deg,
        centre_deg=centre_deg,
        late_deg=centre_deg - design.best_centre_deg,
        roughness=_roughness(design, intake, xp),
        knocking=knocking,
        knock_bar=_knock_bar(overstep_deg, knocking, intake.load, xp),
    )


def _burn_deg(design: PetrolDesign, setting: PetrolSetting, intake: Intake, xp: Maths) -> Value:
    by_dilution = xp.exp(_SLOWING_BY_DILUTION * (_REFERENCE_FRESH_SHARE - intake.fresh_share))
    by_mixture = 1 + _SLOWING_BY_AIR_RATIO * (setting.air_ratio - _FASTEST_AIR_RATIO) ** 2
    slowness = by_dilution * by_mixture / intake.pressure_bar**_FLAME_PRESSURE_EXPONENT
    usual_deg = _BURN_DEG + _BURN_DEG_PER_KRPM * setting.krpm
    return design.burn_time * usual_deg * slowness


def _roughness(design: PetrolDesign, intake: Intake, xp: Maths) -> Value:
    """Cycles begin to burn only in part once the charge holds more burnt gas than the flame can bear."""
    excess = intake.dilution - design.most_dilution
    return rise(excess / _MISFIRE_WIDTH - _MISFIRE_ONSET_WIDTHS, xp)


def _knock_limit_deg(design: PetrolDesign, setting: PetrolSetting, load: Value, xp: Maths) -> Value:
    return (
        design.knock_offset_deg
        + _KNOCK_LIMIT_DEG_BY_LOAD * xp.tanh(load - _KNOCK_NEUTRAL_LOAD)
        - _KNOCK_LIMIT_DEG_PER_KRPM * (setting.krpm - REFERENCE_KRPM)
        - _KNOCK_LIMIT_DEG_PER_EGR_PERCENT * setting.egr_percent
        - _KNOCK_LIMIT_DEG_BY_ENRICHMENT * setting.enrichment
    )


def _knocking(overstep_deg: Value, load: Value, xp: Maths) -> Value:
    too_early = rise(overstep_deg / _KNOCK_WIDTH_DEG, xp)
    loaded = rise((load - _LEAST_KNOCKING_LOAD) / _KNOCK_WIDTH_LOAD, xp)
    return too_early * loaded


def _knock_bar(overstep_deg: Value, knocking: Value, load: Value, xp: Maths) -> Value:
    ringing_bar = _RINGING_BAR * load * rise(overstep_deg / _RINGING_WIDTH_DEG, xp)
    violence_bar = _KNOCK_BAR + _KNOCK_BAR_PER_DEG * xp.maximum(overstep_deg, 0.0)
    return _QUIET_BAR + ringing_bar + knocking * violence_bar
