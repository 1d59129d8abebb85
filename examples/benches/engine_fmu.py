"""A steady-state ``engine.py`` behind lagging sensors, as an FMU. Beside the files of ``kennfeld init function``:

pip install pythonfmu
pythonfmu build -f engine_fmu.py --handle-state --serialize-state engine.py
"""

import math

from engine import measure
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

INPUTS = {"speed": 1600.0, "quantity": 12.0, "advance": 6.0, "egr": 10.0}


class Engine(Fmi2Slave):
    """Each output follows the steady state with the time constant ``lag_s``."""

    def __init__(self, **arguments):
        super().__init__(**arguments)
        vars(self).update(INPUTS, lag_s=1.0)
        self.exit_initialization_mode()
        self.register_variable(Real("lag_s", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))
        for name in INPUTS:
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in self.steady_state():
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def steady_state(self):
        outputs = measure({name: getattr(self, name) for name in INPUTS})
        outputs["fuel_flow"] = outputs.pop("fuel") / 3.6
        return outputs

    def exit_initialization_mode(self):
        vars(self).update(self.steady_state())

    def do_step(self, current_time, step_size):
        memory = math.exp(-step_size / self.lag_s)
        for name, value in self.steady_state().items():
            setattr(self, name, value + memory * (getattr(self, name) - value))
        return True
