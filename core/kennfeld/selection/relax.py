"""Questions of the form "what if a limit or a step were looser?", put to any solver as modified problems."""

import attrs
import numpy as np

from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.selection.problem import Solver


def cleanest_map(problem: SelectionProblem, solver: Solver, weights: Floats, kept: Bools, *, full: bool) -> Selection:
    """The map with the least ``weights @ totals``, which is also what its bound is for.

    Args:
        problem: Its steps hold. Its cost only breaks ties, as among the cells that no cycle visits.
        solver: Called once.
        weights: For each limit.
        kept: The limits that have to hold.
        full: Only among the maps with the fewest holes.
    """
    cells, (speeds, torques) = len(problem.hole_usage), problem.shape
    used, penalty = problem.usage @ weights, problem.hole_usage @ weights
    ties = problem.cost - problem.cost.min(initial=0)
    ties = ties * (1e-6 * np.abs(used).mean() / ties.max() / cells if ties.any() else 0)
    # Holes cost nothing, so points cost what they save. To keep the solver's gap relative to the total itself,
    # one more point carries the penalties. It stands apart, beyond an empty row, and a limit of its own demands it.
    hole_usage = np.pad(problem.hole_usage[:, kept], ((0, 2 * torques), (0, 1)))
    hole_usage[-1, -1] = 1
    answer = solver(
        attrs.evolve(
            problem,
            shape=(speeds + 2, torques),
            cell=np.append(problem.cell, len(hole_usage) - 1),
            cost=np.append(used - penalty[problem.cell] + ties, penalty.sum()),
            fill_first=full,
            settings=np.vstack([problem.settings, problem.settings[:1] if len(used) else problem.steps]),
            limit_names=(*np.compress(kept, problem.limit_names).tolist(), "penalties"),
            usage=np.pad(problem.usage[:, kept], ((0, 1), (0, 1))),
            hole_usage=hole_usage,
            limits=np.append(problem.limits[kept], 0.5),
        )
    )
    bound = None if answer.bound is None else answer.bound - cells * ties.max(initial=0)
    return Selection(status=answer.status, chosen=None if answer.chosen is None else answer.chosen[:cells], bound=bound)


def largest_steps(problem: SelectionProblem, chosen: Ints) -> Floats:
    """Each actuator's largest difference between neighbours in a map."""
    pairs = chosen[problem.neighbours]
    first, second = pairs[(pairs >= 0).all(axis=1)].T
    return np.abs(problem.settings[first] - problem.settings[second]).max(axis=0, initial=0)


def steps_within(problem: SelectionProblem, solver: Solver, steps: Floats) -> Floats | None:
    """Steps between the problem's and ``steps`` with which a map exists; None if none was found."""
    answer = solver(attrs.evolve(problem, cost=np.zeros(len(problem.cell)), fill_first=False, steps=steps))
    return None if answer.chosen is None else np.maximum(largest_steps(problem, answer.chosen), problem.steps)


def least_steps(problem: SelectionProblem, solver: Solver, enough: Floats) -> Floats:
    """Steps that would do, by bisection between the problem's, which do not, and those that are ``enough``."""
    short = problem.steps
    for _ in range(8):
        if (enough <= 1.005 * short).all():
            break
        middle = np.minimum((short + enough) / 2, enough)
        if (found := steps_within(problem, solver, middle)) is None:
            short = middle
        else:
            enough = found
    return enough
