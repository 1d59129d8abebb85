"""A small invented diesel, to stand in for a bench. It takes numbers or arrays."""

import numpy as np

# For none, one and two pilot injections.
PILOT_QUIETENS_DB = np.array([0.0, 3.0, 4.5])
PILOT_EFFICIENCY = np.array([1.0, 0.992, 0.978])
PILOT_SOOT = np.array([1.0, 1.1, 1.3])
PILOT_BEST_TIMING = np.array([0.0, -1.5, -2.0])


def measure(setting):
    """The steady state."""
    speed, quantity, timing, rail = (setting[name] for name in ("speed", "quantity", "timing", "rail"))
    egr = setting["egr"] / 100
    pilots = np.asarray(setting["pilots"]).astype(int)

    best_timing = 5 + speed / 700 - rail / 800 + PILOT_BEST_TIMING[pilots]
    best_rail = 500 + 0.15 * speed + 12 * quantity
    losses = 0.0015 * (timing - best_timing) ** 2 + 6e-8 * (rail - best_rail) ** 2 + 0.25 * egr**2
    torque = 5.2 * quantity * PILOT_EFFICIENCY[pilots] * (1 - losses) - 12 - speed / 500

    fuel = 1.2e-4 * speed * quantity
    air = 1.2e-4 * speed * (480 + 11 * quantity) * (1 - egr)
    nox_ppm = (70 + 9 * quantity) * np.exp(0.09 * (timing - 5) + 4e-4 * (rail - 800) - 5 * egr)
    soot = 0.02 * fuel * PILOT_SOOT[pilots] * np.exp(egr * (2 + quantity / 9) - 1.2e-3 * (rail - 800))
    noise = 73 + 0.002 * speed + 0.1 * quantity + 0.4 * timing + 0.003 * rail - PILOT_QUIETENS_DB[pilots]
    return {"torque": torque, "fuel": fuel, "air": air, "nox_ppm": nox_ppm, "soot": soot, "noise": noise}
