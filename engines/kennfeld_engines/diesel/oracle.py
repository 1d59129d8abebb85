"""The ``diesel`` oracle."""

import functools
from collections.abc import Mapping
from typing import ClassVar

import attrs

from kennfeld_engines.diesel.design import DieselDesign
from kennfeld_engines.diesel.model import steady_state
from kennfeld_engines.simulation.builtin import BuiltinEngine, Input, Model, Output
from kennfeld_engines.simulation.modelling import vary


@attrs.define(kw_only=True, eq=False)
class DieselOracle(BuiltinEngine):
    """A simulated 2-litre turbodiesel with the paper's 8 actuators and 18 measurands. It is not AVL's model.

    ``kennfeld init diesel`` writes a study with all its channels.

    Attributes:
        variation: 0 is the nominal engine; each other number is another engine of the same family.
        noise: Relative standard deviation of one reading: one number, or a table by measurand.
            Those left out have 0.5% (torque, fuel, pressures) to 4% (soot).
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand.
            Those left out have 0.5 s (torque) to 4 s (soot, temperatures).
        cell: "realistic" adds what a real test cell does, such as dead times and drift. A table sets single effects.
    """

    ACTUATORS: ClassVar[Mapping[str, Input]] = {
        "RF": Input("1/min", 750, 3200),
        "IF": Input("mm^3", 3, 70),
        "RP": Input("hPa", 250_000, 1_600_000),
        "AF": Input("mg", 200, 1200, "air"),
        "TG": Input("%", 30, 85, "valve"),
        "MT": Input("deg", -5, 15),
        "PI": Input("mm^3", 0, 2.5),
        "PT": Input("us", 800, 3000),
    }
    MEASURANDS: ClassVar[Mapping[str, Output]] = {
        "torque": Output("N*m", 0.005, 0.5, "torque"),
        "fuel_flow": Output("kg/h", 0.005, 1, "fuel"),
        "nox": Output("g/h", 0.02, 3, "nox"),
        "co": Output("g/h", 0.03, 3, "co"),
        "hc": Output("g/h", 0.03, 3, "hc"),
        "soot": Output("g/h", 0.04, 4, "smoke"),
        "nox_ppm": Output("ppm", 0.02, 3, "nox"),
        "co_ppm": Output("ppm", 0.03, 3, "co"),
        "hc_ppm": Output("ppm", 0.03, 3, "hc"),
        "soot_ppm": Output("ppm", 0.04, 4, "smoke"),
        "imep": Output("bar", 0.005, 0.5),
        "lambda": Output("", 0.005, 1),
        "p_manifold": Output("bar", 0.005, 1),
        "p_boost": Output("bar", 0.005, 1),
        "p_max": Output("bar", 0.005, 0.5),
        "t_manifold": Output("degC", 0.005, 4, "temperature"),
        "t_critical": Output("degC", 0.005, 4, "temperature"),
        "bsfc": Output("g/kWh", 0.007, 1),
    }

    def model(self) -> Model:
        return functools.partial(steady_state, vary(DieselDesign, self.variation))
