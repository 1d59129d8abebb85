"""A seeded trip that resembles real driving: town, country road and motorway, from stop to stop."""

import numpy as np

from kennfeld.cycles.traces import RoadTrace

# Share of the time, lowest and highest cruising speed in km/h, mean seconds between stops.
_ROADS = ((0.5, 20, 58, 70), (0.27, 60, 90, 300), (0.23, 95, 135, 3000))
_POWER_W_KG = 22.0  # What the driver spends on accelerating, at most.
_BRAKING = 1.3  # m/s², into a stop.


def random_drive(seed: int, duration_s: int) -> RoadTrace:
    """The same trip for the same seed. It starts and ends at rest."""
    rng = np.random.default_rng(seed)
    speeds = [0.0]
    ends = np.round(np.cumsum([road[0] for road in _ROADS]) * duration_s)
    for end, (_, slowest, fastest, between_stops_s) in zip(ends, _ROADS, strict=True):
        while len(speeds) <= end:
            length = min(1 + end - len(speeds), rng.gamma(4, between_stops_s / 4))
            speeds += [0.0] * int(rng.integers(4, 25))
            speeds += _stop_to_stop(rng, int(length), slowest / 3.6, fastest / 3.6)
    trip = np.array(speeds[: duration_s + 1])
    return RoadTrace.from_seconds(3.6 * np.minimum(trip, _BRAKING * np.arange(len(trip))[::-1]))


def _stop_to_stop(rng: np.random.Generator, seconds: int, slowest: float, fastest: float) -> list[float]:
    """Speeds in m/s of a driver who follows a changing target, unevenly, and then brakes to rest."""
    speeds, speed, unrest, target, eagerness = [], 0.0, 0.0, 0.0, 0.0
    for second in range(seconds):
        if second == 0 or rng.random() < 1 / 35:
            target, eagerness = rng.uniform(slowest, fastest), rng.uniform(0.5, 1.0)
        unrest = 0.85 * unrest + rng.normal(0, 0.09)
        most = eagerness * min(1.7, _POWER_W_KG / max(speed, 1.0))
        speed += float(np.clip(0.15 * (target - speed) + unrest, -1.2, most))
        speed = float(np.clip(speed, 0, _BRAKING * (seconds - 1 - second)))
        speeds.append(speed)
    return speeds
