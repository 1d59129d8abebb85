"""A made-up engine that calibrates in seconds."""

import math


def measure(u: dict[str, float]) -> dict[str, float]:
    """The steady state at a setting."""
    fuel = 1.1e-4 * u["speed"] * u["dose"]
    efficiency = 1 - 0.0025 * (u["advance"] - u["speed"] / 220) ** 2 - 0.3 * u["egr"] ** 2
    return {
        "torque": 5.2 * u["dose"] * efficiency - 14,
        "fuel": fuel,
        "nox": 12 * fuel * math.exp(0.09 * u["advance"] - 4 * u["egr"]),
        "pressure": 48 + 1.9 * u["dose"] + 3.2 * u["advance"],
    }
