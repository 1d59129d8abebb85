"""Selection problems of any size, from random settings of a made-up engine."""

import numpy as np

from kennfeld import SelectionProblem


def random_points(
    seed: int, points: int, cells: int, *, stepped: int = 7, weighting: str = "prey", smooth: bool = True
) -> SelectionProblem:
    """Uniform operating points and settings, steps of 30 to 40% of each range, and three limits that bind.

    Args:
        seed: Of the engine and the points.
        points: How many.
        cells: Along each axis.
        stepped: The number of actuators. All vary freely within a cell, which is the hard case.
        weighting: ``prey``, or ``cycle``: a third of the cells are visited, for very different times.
        smooth: Whether fuel and emissions depend on the settings, or are pure noise.
    """
    rng = np.random.default_rng(seed)
    place, settings = rng.random((points, 2)), rng.random((points, stepped))
    cell, load = (place * cells).astype(int) @ [cells, 1], place[:, 1]

    def bowl() -> np.ndarray:
        centre = rng.uniform(0.2, 0.8, stepped) + (place - 0.5) @ rng.uniform(-0.4, 0.4, (2, stepped))
        return ((settings - centre) ** 2).mean(axis=1)

    def emission() -> np.ndarray:
        return np.exp((settings - 0.5) @ rng.normal(0, 0.7, stepped) + 2 * bowl() + rng.normal(0, 0.03, points))

    fuel = (1 + 3 * load) * (1 + (0.8 * bowl() + rng.normal(0, 0.005, points) if smooth else 0.3 * rng.random(points)))
    rates = np.stack([(0.3 + load) * (emission() if smooth else rng.random(points)) for _ in range(3)], axis=1)
    order = np.lexsort((fuel, cell))
    frugal = order[np.unique(cell[order], return_index=True)[1]]
    if weighting == "prey":
        seconds, cost = np.ones(cells**2), -fuel[frugal][cell] / fuel
    else:
        speed, torque = np.divmod(np.arange(cells**2), cells)
        visited = (speed < 0.65 * cells) & (torque < 0.6 * cells) & (rng.random(cells**2) < 0.8)
        seconds = rng.lognormal(0, 1.3, cells**2) * visited
        cost = np.where(visited, seconds, 0.01 * seconds.mean())[cell] * fuel
    # Each limit is 85% of what the most frugal points emit, in units that make the three as unlike as real ones.
    limits = np.array([180, 6e11, 4.5e-3])
    units = limits / (0.85 * seconds @ rates[frugal])
    return SelectionProblem(
        shape=(cells, cells),
        cell=cell,
        cost=cost,
        fill_first=weighting != "prey",
        actuators=tuple(f"actuator {number}" for number in range(stepped)),
        settings=settings,
        steps=rng.uniform(0.3, 0.4, stepped),
        limit_names=("nox", "pn", "pm"),
        usage=seconds[cell, None] * rates * units,
        hole_usage=np.outer(seconds, np.quantile(rates, 0.999, axis=0) * units),
        limits=limits,
    )
