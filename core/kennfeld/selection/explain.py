"""Why no map meets the limits, and why cells with points stay empty."""

import decimal
import time
from collections.abc import Iterator, Mapping

import numpy as np

from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.grid import MapGrid
from kennfeld.records.selection import Selection, SelectionProblem
from kennfeld.selection.problem import Solver
from kennfeld.selection.relax import cleanest_map, least_steps, steps_within

PATIENCE_S = 120.0
"""After this long the solver is asked nothing more. Each question may take it up to its own time limit."""
LISTED = 4
"""How many cells a sentence names."""


def explain(
    problem: SelectionProblem, solver: Solver, grid: MapGrid, units: Mapping[str, str] | None = None
) -> list[str]:
    """Sentences on an infeasible problem: which limits, cells and steps are in the way, and what would do instead.

    Every relaxation that is proposed has a map behind it. ``units`` are by the limit's name.
    """
    if not problem.limit_names:
        return ["The solver is wrong to find no map: without limits, empty cells always make one."]
    inquiry = _Inquiry(problem, solver, grid, units or {})
    sentences = list(inquiry.sentences())
    return sentences + ["The search for causes was cut short, as it took too long."] * inquiry.cut_short


def explain_holes(problem: SelectionProblem, chosen: Ints, grid: MapGrid) -> list[str]:
    """Sentences on the cells that have points but stay empty."""
    cells, sentences = np.intersect1d(problem.cell, np.flatnonzero(chosen < 0)).tolist(), []
    for cell in cells[:LISTED]:
        points = np.flatnonzero(problem.cell == cell)
        needed = _needed_steps(problem, chosen, points)
        nearest = int(np.argmin((needed / np.maximum(problem.steps, 1e-100)).max(axis=1, initial=0)))
        filled = np.where(np.arange(len(chosen)) == cell, points[nearest], chosen)
        if (over := needed[nearest] > problem.steps).any():
            reason = f"none fits its neighbours: the nearest needs {_steps(problem, needed[nearest], over)}"
        elif (exceeded := problem.exceeded(filled)).any():
            reason = f"one that fits its neighbours would break the limit {_names(problem.limit_names, exceeded)}"
        else:
            reason = "the solver stopped before it placed one"
        sentences.append(f"Cell {grid.describe(cell)} has points, but {reason}.")
    return sentences + [f"{len(cells) - LISTED} more of the empty cells have points."] * (len(cells) > LISTED)


class _Inquiry:
    def __init__(self, problem: SelectionProblem, solver: Solver, grid: MapGrid, units: Mapping[str, str]) -> None:
        self.problem, self.grid, self.cut_short = problem, grid, False
        self.units = [units.get(name, "") for name in problem.limit_names]
        self._solver, self._until = solver, time.monotonic() + PATIENCE_S
        self.each = np.eye(len(problem.limits), dtype=bool)
        self.least = problem.hole_usage.copy()  # Of each cell and limit, were there no steps.
        np.minimum.at(self.least, problem.cell, problem.usage)
        self.size = np.where(problem.limits != 0, np.abs(problem.limits), np.abs(self.least).sum(axis=0) + 1e-100)

    def solver(self, problem: SelectionProblem) -> Selection:
        self.cut_short |= time.monotonic() > self._until
        return Selection(status="unknown") if self.cut_short else self._solver(problem)

    def sentences(self) -> Iterator[str]:
        problem = self.problem
        alone = self._each_alone()
        bounds = np.maximum(self.least.sum(axis=0), [-np.inf if a.bound is None else a.bound for a in alone])
        beyond = bounds > problem.limits
        for limit in np.flatnonzero(beyond).tolist():
            yield from self._out_of_reach(limit, bounds[limit], alone[limit].chosen)
        witnesses = [chosen for chosen in self._witnesses(beyond) if problem.exceeded(chosen).any()]
        if not beyond.any():
            beyond = np.any([problem.exceeded(chosen) for chosen in witnesses], axis=0) if witnesses else ~beyond
            met = all(a.chosen is not None and not problem.exceeded(a.chosen)[i] for i, a in enumerate(alone))
            verdict = "Each limit can be met, but not all together" if met else "The limits cannot all be met"
            yield f"{verdict}: look at {_names(problem.limit_names, beyond)}."
        yield from self._without_data(beyond)
        yield from (self._raising(chosen) for chosen in witnesses)
        if witnesses and len(problem.steps):
            yield from self._steps_in_the_way(witnesses[0])

    def _each_alone(self) -> list[Selection]:
        """For each limit the cleanest map, or any that shows that the limit can be met."""
        problem, found = self.problem, dict[int, Selection]()
        for limit in np.argsort((problem.limits - self.least.sum(axis=0)) / self.size).tolist():
            meeting = [
                a.chosen for a in found.values() if a.chosen is not None and not problem.exceeded(a.chosen)[limit]
            ]
            one = self.each[limit]
            found[limit] = (
                Selection(status="feasible", chosen=meeting[0])
                if meeting
                else cleanest_map(problem, self.solver, one * 1.0, one & False, full=False)
            )
        return [found[limit] for limit in sorted(found)]

    def _out_of_reach(self, limit: int, bound: float, chosen: Ints | None) -> Iterator[str]:
        problem, least = self.problem, self.least[:, limit]
        total = np.inf if chosen is None else problem.totals(chosen)[limit]
        figure = (
            f"is {self._amount(limit, total)}"
            if total - bound <= 0.002 * abs(bound)
            else f"is at least {self._amount(limit, bound)}"
        )
        stepless = f" ({_figure(least.sum())} without the steps)" if bound - least.sum() > 0.002 * abs(bound) else ""
        yield (
            f"The limit {problem.limit_names[limit]} of {self._amount(limit, problem.limits[limit])} cannot be met: "
            f"the least total that the data allow {figure}{stepless}."
        )
        if least.sum() > problem.limits[limit] and (least > 0).any():
            yield f"These cells add most to it even at their cleanest: {self._largest(least)}."

    def _without_data(self, limits: Bools) -> Iterator[str]:
        bare = np.bincount(self.problem.cell, minlength=self.grid.size) == 0
        for limit in np.flatnonzero(limits).tolist():
            if (penalty := np.maximum(self.problem.hole_usage[:, limit], 0) * bare).any():
                yield (
                    f"Cells without data count at the top of the range and add {self._amount(limit, penalty.sum())} "
                    f"to {self.problem.limit_names[limit]}. Measure there: {self._largest(penalty)}."
                )

    def _witnesses(self, beyond: Bools) -> Iterator[Ints]:
        """Maps that exceed the limits least: one for each limit that would do alone, or else one for several."""
        single = [self._exceeding(one) for one in self.each if not (beyond & ~one).any()]
        yield from (chosen for chosen in single if chosen is not None)
        if all(chosen is None for chosen in single):
            chosen = self._exceeding(beyond) if beyond.sum() > 1 else None
            if chosen is None and (chosen := self._exceeding(beyond | True)) is not None:
                fewer = self._exceeding(self.problem.exceeded(chosen))
                chosen = chosen if fewer is None else fewer
            yield from [chosen] if chosen is not None else ()

    def _exceeding(self, raised: Bools, *, full: bool = False) -> Ints | None:
        return cleanest_map(self.problem, self.solver, raised / self.size, ~raised, full=full).chosen

    def _raising(self, chosen: Ints) -> str:
        problem, raised = self.problem, self.problem.exceeded(chosen)
        sentence = f"It would do to raise {self._new_limits(chosen, raised)}."
        if (chosen[problem.cell] < 0).any() and (fuller := self._exceeding(raised, full=True)) is not None:
            more = int((chosen < 0).sum() - (fuller < 0).sum())
            needed, proposed = problem.totals(fuller), np.vectorize(_up)(problem.totals(chosen))
            if more > 0 and (needed > proposed + 1e-4 * self.size)[raised].any():
                sentence += f" To fill {more} more of the cells, raise {self._new_limits(fuller, raised)}."
        return sentence

    def _new_limits(self, chosen: Ints, raised: Bools) -> str:
        problem, totals = self.problem, self.problem.totals(chosen)
        return " and ".join(
            f"{problem.limit_names[i]} to {self._amount(i, _up(totals[i]))}"
            + (f" (+{_figure(100 * (totals[i] / problem.limits[i] - 1), 3)}%)" if problem.limits[i] > 0 else "")
            for i in np.flatnonzero(raised).tolist()
        )

    def _steps_in_the_way(self, chosen: Ints) -> Iterator[str]:
        """Name the cells whose cleanest point a step keeps out of a map, and the least wider steps that would do."""
        problem = self.problem
        weights = problem.exceeded(chosen) / self.size
        used = np.append(problem.usage @ weights, np.inf)
        order = np.lexsort((used[:-1], problem.cell))
        cleanest = order[np.unique(problem.cell[order], return_index=True)[1]]
        blocked = _needed_steps(problem, chosen, cleanest) > problem.steps
        present = np.where(chosen < 0, problem.hole_usage @ weights, used[chosen])
        loss = np.maximum(present[problem.cell[cleanest]] - used[cleanest], 0) * blocked.any(axis=1)
        wide = (
            steps_within(problem, self.solver, np.maximum(np.ptp(problem.settings, axis=0), problem.steps))
            if len(order)
            else None
        )
        blame = loss @ blocked
        if loss.sum() > (0.002 if wide is None else 0):
            worst = [i for i in np.argsort(-loss, kind="stable")[:LISTED] if loss[i] > 0]
            places = [
                f"{self.grid.describe(problem.cell[cleanest[i]])} by {_names(problem.actuators, blocked[i])}"
                for i in worst
            ]
            count = np.count_nonzero(loss)
            yield f"Steps keep the cleanest point out of {count} of the cells, above all {'; '.join(places)}."
            yield from ["No map was found with wider steps alone."] if wide is None else ()
        if wide is not None:
            steps = self._narrowest(wide, blame)
            yield f"With the limits as they are, it would do to allow {_steps(problem, steps, steps > problem.steps)}."

    def _narrowest(self, wide: Floats, blame: Floats) -> Floats:
        """The one step that has to grow by the least share; failing that, several together."""
        problem, best = self.problem, None
        reach = np.ptp(problem.settings, axis=0)
        for axis in np.argsort(-blame, kind="stable")[:3]:
            trial = np.where(np.arange(len(reach)) == axis, np.maximum(reach, problem.steps), problem.steps)
            if (trial > problem.steps).any() and (enough := steps_within(problem, self.solver, trial)) is not None:
                best = least_steps(problem, self.solver, enough)
                reach = np.minimum(reach, problem.steps * (best[axis] / max(problem.steps[axis], 1e-100)))
        return least_steps(problem, self.solver, wide) if best is None else best

    def _amount(self, limit: int, value: float) -> str:
        return f"{_figure(value)} {self.units[limit]}".strip()

    def _largest(self, values: Floats) -> str:
        cells = [cell for cell in np.argsort(-values, kind="stable").tolist() if values[cell] > 0]
        listed = [f"{self.grid.describe(cell)} {_figure(values[cell], 3)}" for cell in cells[:LISTED]]
        return ", ".join(listed + [f"and {len(cells) - LISTED} more"] * (len(cells) > LISTED))


def _needed_steps(problem: SelectionProblem, chosen: Ints, points: Ints) -> Floats:
    """For each point and actuator, the largest difference from the map's cells next to the point's."""
    pairs = np.vstack([problem.neighbours, problem.neighbours[:, ::-1]])
    cell, other = pairs[chosen[pairs[:, 1]] >= 0].T
    low, high = np.multiply.outer([np.inf, -np.inf], np.ones((len(chosen), len(problem.steps))))
    np.minimum.at(low, cell, problem.settings[chosen[other]])
    np.maximum.at(high, cell, problem.settings[chosen[other]])
    own, cell = problem.settings[points], problem.cell[points]
    return np.maximum(np.maximum(own - low[cell], high[cell] - own), 0)


def _steps(problem: SelectionProblem, needed: Floats, which: Bools) -> str:
    return " and ".join(
        f"a step of {_figure(_up(needed[i]))} for {problem.actuators[i]} (now {_figure(problem.steps[i])})"
        for i in np.flatnonzero(which)
    )


def _names(names: tuple[str, ...], which: Bools) -> str:
    *first, last = np.compress(which, names).tolist()
    return f"{', '.join(first)} and {last}" if first else last


def _figure(value: float, digits: int = 4) -> str:
    """To so many digits, and without an exponent below a million."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _up(value: float) -> float:
    """Rounded up to four digits, so that the figure shown is still enough."""
    return float(decimal.Context(4, decimal.ROUND_CEILING).create_decimal(f"{value:.13g}"))
