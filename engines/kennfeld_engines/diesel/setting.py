"""The diesel's actuators, under the names and in the units that its equations use."""

from collections.abc import Mapping

import attrs

from kennfeld_engines.diesel.design import FUEL_MG_PER_MM3
from kennfeld_engines.simulation.modelling import Value

_HPA_PER_BAR = 1000


@attrs.define
class DieselSetting:
    """Quantities are for one stroke, and the fuel includes the pilot.

    Attributes:
        vanes: The turbine's, in per cent; more is further closed.
        advance_deg: The start of the main injection, before top dead centre.
    """

    rpm: Value
    fuel_mm3: Value
    fuel_mg: Value
    rail_bar: Value
    wanted_air_mg: Value
    vanes: Value
    advance_deg: Value
    pilot_mm3: Value
    pilot_lead_us: Value


def read_setting(actuators: Mapping[str, Value]) -> DieselSetting:
    """From the paper's abbreviations."""
    return DieselSetting(
        rpm=actuators["RF"],
        fuel_mm3=actuators["IF"],
        fuel_mg=actuators["IF"] * FUEL_MG_PER_MM3,
        rail_bar=actuators["RP"] / _HPA_PER_BAR,
        wanted_air_mg=actuators["AF"],
        vanes=actuators["TG"],
        advance_deg=actuators["MT"],
        pilot_mm3=actuators["PI"],
        pilot_lead_us=actuators["PT"],
    )
