"""The ``petrol`` oracle."""

import functools
from collections.abc import Mapping
from typing import ClassVar

import attrs

from kennfeld_engines.petrol.design import PetrolDesign
from kennfeld_engines.petrol.model import steady_state
from kennfeld_engines.simulation.builtin import BuiltinEngine, Input, Model, Output
from kennfeld_engines.simulation.cell.realistic import PETROL_NOX_PER_HUMIDITY
from kennfeld_engines.simulation.modelling import vary


@attrs.define(kw_only=True, eq=False)
class PetrolOracle(BuiltinEngine):
    """A simulated 1.4-litre turbocharged petrol engine, with a knock cliff and a hot exhaust.

    ``kennfeld init petrol`` writes a study with all its channels.

    Attributes:
        variation: 0 is the nominal engine; each other number is another engine of the same family.
        noise: Relative standard deviation of one reading: one number, or a table by measurand.
            Those left out have 0.5% (torque, fuel) to 5% (knock).
        lag_s: Time constant of the sensors' first-order lag: one number, or a table by measurand.
            Those left out have 0.3 s (knock) to 4 s (particles, exhaust temperature).
        cell: "realistic" adds what a real test cell does, such as dead times and drift. A table sets single effects.
    """

    NOX_PER_HUMIDITY: ClassVar[float] = PETROL_NOX_PER_HUMIDITY
    ACTUATORS: ClassVar[Mapping[str, Input]] = {
        "rpm": Input("1/min", 750, 4500),
        "p_intake": Input("kPa", 20, 220, "air"),
        "spark": Input("deg", -15, 55),
        "mixture": Input("", 0.75, 1),
        "cam": Input("deg", 0, 50, "valve"),
        "egr": Input("%", 0, 25, "valve"),
    }
    MEASURANDS: ClassVar[Mapping[str, Output]] = {
        "brake_torque": Output("N*m", 0.005, 0.5, "torque"),
        "fuel_rate": Output("g/s", 0.005, 1, "fuel"),
        "tp_nox": Output("mg/s", 0.02, 3, "nox"),
        "tp_hc": Output("mg/s", 0.03, 3, "hc"),
        "tp_co": Output("mg/s", 0.03, 3, "co"),
        "tp_pm": Output("mg/s", 0.04, 4, "smoke"),
        "knock": Output("bar", 0.05, 0.3),
        "t_exhaust": Output("degC", 0.003, 4, "temperature"),
        "cov_imep": Output("%", 0.03, 2),
        "p_peak": Output("bar", 0.005, 0.5),
    }

    def model(self) -> Model:
        return functools.partial(steady_state, vary(PetrolDesign, self.variation))
