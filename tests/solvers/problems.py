"""Random selection problems, and two slow references that share no code with the solvers."""

import itertools

import numpy as np
from scipy import optimize, sparse

from kennfeld import SelectionProblem


def random_problem(seed, *, shape=(2, 3), points=14, actuators=2, limits=2, fill_first=None, step=None):
    """Anything goes: empty stacks, either sign, ties, holes that are cheap or dear, limits that cannot be met."""
    rng = np.random.default_rng(seed)
    cells = shape[0] * shape[1]
    fill_first = bool(rng.integers(2)) if fill_first is None else fill_first
    cell = rng.integers(cells, size=points)
    weight = 10.0 ** rng.uniform(-3, 0, cells) if rng.integers(2) else np.ones(cells)
    settings = rng.random((points, actuators))
    usage = (rng.random((points, limits)) - rng.choice([0, 0.3])) * weight[cell, None]
    return SelectionProblem(
        shape=shape,
        cell=cell,
        cost=(rng.random(points) - rng.choice([0, 0.5, 1])) * weight[cell],
        fill_first=fill_first,
        actuators=tuple(f"a{i}" for i in range(actuators)),
        settings=np.round(settings * 4) / 4 if rng.integers(2) else settings,
        steps=np.full(actuators, step) if step else rng.choice([0.25, 0.5, 0.75], actuators),
        limit_names=tuple(f"e{i}" for i in range(limits)),
        usage=usage,
        hole_usage=rng.choice([0.3, 1.0, 3.0]) * weight[:, None] * np.ones(limits),
        limits=rng.uniform(0.3, 0.9, limits) * weight.sum(),
    )


def rank(problem, chosen):
    """What is minimised, as a tuple to compare."""
    return int((chosen < 0).sum()) if problem.fill_first else 0, float(problem.cost[chosen[chosen >= 0]].sum())


def every_map(problem):
    """All choices that keep the steps, whatever their totals, shape (maps, cells)."""
    stacks = [[-1, *np.flatnonzero(problem.cell == cell)] for cell in range(len(problem.hole_usage))]
    maps = np.array(list(itertools.product(*stacks)))
    settings = np.vstack([problem.settings, np.full(len(problem.steps), np.nan)])
    for first, second in problem.neighbours:
        maps = maps[~(np.abs(settings[maps[:, first]] - settings[maps[:, second]]) > problem.steps).any(axis=1)]
    return maps


def brute_force(problem):
    """The best rank, or None if no map is valid."""
    return min((rank(problem, m) for m in every_map(problem) if not problem.exceeded(m).any()), default=None)


def pairwise_ilp(problem):
    """The best rank by the paper's ILP, with a row for each conflicting pair; None if it is infeasible."""
    n, cells = len(problem.cell), len(problem.hole_usage)
    pairs = [
        (p, q)
        for first, second in problem.neighbours
        for p in np.flatnonzero(problem.cell == first)
        for q in np.flatnonzero(problem.cell == second)
        if (np.abs(problem.settings[p] - problem.settings[q]) > problem.steps).any()
    ]
    conflicts = sparse.coo_array(
        (np.ones(2 * len(pairs)), (np.repeat(np.arange(len(pairs)), 2), np.ravel(pairs))), (len(pairs), n + cells)
    )
    rows = [
        optimize.LinearConstraint(np.equal.outer(np.arange(cells), np.append(problem.cell, np.arange(cells))), 1, 1),
        optimize.LinearConstraint(conflicts, ub=1),
        optimize.LinearConstraint(np.vstack([problem.usage, problem.hole_usage]).T, ub=problem.limits),
    ]
    holes = np.append(np.zeros(n), np.ones(cells))
    best = []
    for goal in (holes * problem.fill_first, np.append(problem.cost, np.zeros(cells))):
        found = optimize.milp(goal * 1e4, integrality=1, bounds=(0, 1), constraints=rows, options={"mip_rel_gap": 0})
        if found.x is None:
            return None
        best.append(goal @ np.round(found.x))
        rows.append(optimize.LinearConstraint(goal, ub=best[-1]))
    return round(best[0]), best[1]


def engine_like(seed, *, cells=8, points=6000, twins=1):
    """Smooth fuel and emissions that pull apart, steps that bind, and a cycle that visits only the lower speeds.

    With ``twins``, each point comes that many times, all but the same, as on a slow ramp.
    """
    rng = np.random.default_rng(seed)
    cell = rng.integers(cells**2, size=points // twins).repeat(twins)
    settings = rng.random((points // twins, 4)).repeat(twins, axis=0) + 1e-3 * rng.random((len(cell), 4))
    seconds = np.where(np.arange(cells**2) < cells**2 / 2, rng.lognormal(size=cells**2), 0)
    fuel = 1 + ((settings - 0.7) ** 2).mean(axis=1)
    emission = np.exp(settings[:, :2])
    return SelectionProblem(
        shape=(cells, cells),
        cell=cell,
        cost=np.maximum(seconds, 1e-5)[cell] * fuel,
        fill_first=True,
        actuators=tuple("abcd"),
        settings=settings,
        steps=np.full(4, 0.35),
        limit_names=("nox", "soot"),
        usage=seconds[cell, None] * emission,
        hole_usage=np.outer(seconds, [10, 10]),
        limits=np.full(2, 1.7 * seconds.sum()),
    )
