"""An engine model for the ``function`` oracle. Put your own in its place: this one is invented."""

import math


def measure(setting: dict[str, float]) -> dict[str, float]:
    """The steady state at one setting: a value for each measurand of the study, in the study's units.

    kennfeld calls this once for each bench sample, and adds the sensors' noise and lag itself.
    """
    speed, quantity, advance, egr = (setting[name] for name in ("speed", "quantity", "advance", "egr"))
    fuel = 1.2e-4 * quantity * speed
    early = advance - 0.004 * speed - 0.05 * egr
    efficiency = 0.44 / (1 + 0.0012 * early**2 + 5e-5 * egr**2)
    return {
        "torque": 13.6 * quantity * efficiency - 10 - 0.005 * speed,
        "fuel": fuel,
        "nox": fuel * (8 + 0.4 * quantity) * math.exp(0.06 * early - 0.055 * egr),
        "soot": fuel * (0.02 + 0.25 * (quantity / 40 * (0.5 + egr / 50)) ** 3),
        "exhaust": 140 + 12 * quantity + 0.03 * speed + 2 * egr - 6 * early,
    }
