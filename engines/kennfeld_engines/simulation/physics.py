"""Physical constants that the built-in models share."""

import math

AIR_GAS_CONSTANT = 287  # J/(kg K)
ZERO_CELSIUS_K = 273.15
J_PER_BAR_L = 100
MG_PER_KG = 1e6
G_PER_KG = 1000
PERCENT = 100

GAS_LAW_SCALE = J_PER_BAR_L * MG_PER_KG
"""With this factor, p V / (R T) is in mg for p in bar and V in litres."""

_RADIANS_PER_CYCLE = 4 * math.pi


def torque_per_bar(cylinder_l: float, cylinders: int) -> float:
    """The torque in N*m that a four-stroke engine gives for each bar of mean effective pressure."""
    return J_PER_BAR_L * cylinder_l * cylinders / _RADIANS_PER_CYCLE
