"""The best map that the true engine allows, by column generation.

A linear program mixes trial settings for each cell, under the cycle limits and the steps. Its prices tell a random
search, cell by cell, what to try next; the search's best priced values are a Lagrangian lower bound. Then the trials
are drawn ever closer to each cell's mixture, until the mixture is a setting of its own. The bound holds as far as
the search finds each cell's least value: it is a numerical check, not a proof.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import qmc
from true_engine import TrueEngine, fuel_weights

from kennfeld import Bools, Floats, Ints
from kennfeld.selection.goal import Goal

_OFF_CYCLE = 1e-6  # The weight of a cell that no cycle visits: it must be filled, but hardly counts.
_BROKEN = 20.0  # The price of exceeding a limit or a step by its own size, in units of the whole fuel.
_MARGIN = 1e-4  # The share of each limit and step that is kept clear, for the mixtures' last error.


class Optimum(NamedTuple):
    """A setting for each cell, NaN where none is admissible, and a lower bound on the weighted fuel of any map."""

    settings: Floats
    bound: float


class _Trials(NamedTuple):
    """Settings on their cells' breakpoints. ``sums`` is what each adds to the fuel and to each limit."""

    cell: Ints
    settings: Floats
    sums: Floats
    violation: Floats

    def take(self, rows: Ints | Bools) -> "_Trials":
        return _Trials(*(column[rows] for column in self))

    def join(self, *others: "_Trials") -> "_Trials":
        return _Trials(*(np.concatenate(columns) for columns in zip(self, *others, strict=True)))

    def best(self, values: Floats) -> "_Trials":
        """For each cell the admissible trial of least value, or else the one that is nearest to admissible."""
        order = np.lexsort((values, self.violation, self.cell))
        return self.take(order[np.diff(self.cell[order], prepend=-1) > 0])


class _Prices(NamedTuple):
    """The dual solution: a price for each of ``sums``, one for each cell and actuator, and the constant term."""

    sums: Floats
    settings: Floats
    constant: float

    def of(self, trials: _Trials) -> Floats:
        return trials.sums @ self.sums + (trials.settings * self.settings[trials.cell]).sum(axis=1)


def find_optimum(engine: TrueEngine) -> Optimum:
    """The least cycle fuel under the study's limits, steps and ranges, with every cell exactly on its breakpoints."""
    search = _Search(engine)
    master = _Master(engine, search.reachable)
    trials, bound = search.start, -np.inf
    for _ in range(30):
        mixture, prices, value = master.solve(trials, margin=0.0)
        found = search.improve(trials.best(prices.of(trials)), prices, generations=5)
        bound = prices.of(found).sum() + prices.constant
        trials = _promising(trials, mixture, prices).join(found)
        if value - bound < 1e-4:
            break
    bounding, found = prices, search.improve(found, prices, generations=20)
    for radius in np.geomspace(0.12, 3e-4, 12):
        mixture, prices, _ = master.solve(trials, margin=_MARGIN)
        centre = search.merge(trials, mixture)
        near = [search.around(centre, radius), search.improve(centre, prices, generations=3, radius=radius)]
        trials = centre.join(*near)
        trials = trials.take(trials.violation == 0)
    centre = search.merge(trials, master.solve(trials, margin=_MARGIN)[0])
    settings = np.full((engine.study.grid.size, len(engine.study.actuators)), np.nan)
    settings[centre.cell] = centre.settings
    seen = found.join(trials)
    bound = bounding.of(seen.best(bounding.of(seen))).sum() + bounding.constant
    off_cycle = centre.sums[fuel_weights(engine.study, search.reachable)[centre.cell] == 0, 0].sum()
    return Optimum(settings, float(bound - off_cycle) * search.fuel_scale)


def _promising(trials: _Trials, mixture: Floats, prices: _Prices) -> _Trials:
    """The trials in use, and each cell's few next best."""
    order = np.lexsort((prices.of(trials), trials.cell))
    rank = np.arange(len(order)) - np.searchsorted(trials.cell[order], trials.cell[order])
    return trials.take(order[(rank < 10) | (mixture[order] > 0)])


class _Search:
    """Tries settings on the true engine, for all cells at once."""

    def __init__(self, engine: TrueEngine) -> None:
        self.engine, self.rng = engine, np.random.default_rng(0)
        study, domain = engine.study, engine.study.domain
        self.span = np.zeros(len(domain.names))
        self.span[engine.free] = (domain.upper - domain.lower)[engine.free]
        self.totals = [limit.total for limit in Goal.of(study).limits]
        self.factors = np.ones((study.grid.size, 1 + len(self.totals)))

        unit = qmc.Sobol(len(domain.names), seed=0).random(16 * 2 ** min(len(engine.free), 3))
        cells = np.repeat(np.arange(study.grid.size), len(unit))
        settings = np.tile(domain.lower + unit * (domain.upper - domain.lower), (study.grid.size, 1))
        settings[:, engine.load] = domain.safe[engine.load]
        spread = self.evaluate(settings, cells)
        fuel_only = _Prices(np.eye(self.factors.shape[1])[0], np.zeros((study.grid.size, len(domain.names))), 0.0)
        best = spread.best(fuel_only.of(spread))
        best = best.join(self.improve(best.take(best.violation > 0), fuel_only, generations=60))
        best = best.take(best.violation == 0)
        self.reachable = np.isin(np.arange(study.grid.size), best.cell)

        weights = np.maximum(fuel_weights(study, self.reachable), _OFF_CYCLE)
        self.fuel_scale = float(weights[best.cell] @ np.abs(best.sums[:, 0]))
        shares = [limit.seconds / (abs(limit.bound) or 1) for limit in Goal.of(study, ~self.reachable).limits]
        self.factors = np.transpose([weights / self.fuel_scale, *shares])
        # Many trials in each cell, so that the first mixture can keep to the steps.
        admissible = spread.take(spread.violation == 0)
        first = np.arange(len(admissible.cell)) - np.searchsorted(admissible.cell, admissible.cell) < 8
        start = best.join(admissible.take(first))
        self.start = start._replace(sums=start.sums * self.factors[start.cell])

    def evaluate(self, settings: Floats, cells: Ints) -> _Trials:
        study = self.engine.study
        points = self.engine.trim(np.clip(settings, study.domain.lower, study.domain.upper), cells)
        rates = np.transpose([points[study.objective.minimize], *(total.rate(points) for total in self.totals)])
        violation = self.engine.violation(points, cells)
        return _Trials(cells, points.matrix(study.actuators), rates * self.factors[cells], violation)

    def improve(self, best: _Trials, prices: _Prices, *, generations: int, radius: float = 1.0) -> _Trials:
        """An evolution strategy with steps of all sizes, which stays within ``radius`` of where it starts."""
        parents = np.repeat(np.arange(len(best.cell)), 8)
        start, reach = best.settings[parents], np.where(self.span > 0, radius * self.span, np.inf)
        for _ in range(generations if parents.size else 0):
            size = radius * 10 ** self.rng.uniform(-2.5 if radius == 1 else -1, -0.2, (len(parents), 1))
            step = size * self.span * self.rng.standard_normal(start.shape) * (self.rng.random(start.shape) < 0.5)
            moved = np.clip(best.settings[parents] + step, start - reach, start + reach)
            both = best.join(self.evaluate(moved, best.cell[parents]))
            best = both.best(prices.of(both))
        return best

    def around(self, centre: _Trials, radius: float) -> _Trials:
        """A step of ``radius`` up and down each free actuator."""
        axes = np.diag(radius * self.span)[self.engine.free]
        steps = np.vstack([axes, -axes])
        moved = (centre.settings[:, None] + steps).reshape(-1, len(self.span))
        return self.evaluate(moved, np.repeat(centre.cell, len(steps)))

    def merge(self, trials: _Trials, mixture: Floats) -> _Trials:
        """Each cell's mixture as one setting; where that is not admissible, the nearest of its trials."""
        cells, row = np.unique(trials.cell, return_inverse=True)
        mean = sparse.csr_array((mixture, (row, np.arange(len(row))))) @ trials.settings
        both = self.evaluate(mean, cells).join(trials)
        away = (both.settings - mean[np.searchsorted(cells, both.cell)]) / np.where(self.span > 0, self.span, np.inf)
        return both.best(np.abs(away).sum(axis=1))


class _Master:
    """The linear program. A step's row enters it when a mixture first breaks that step."""

    def __init__(self, engine: TrueEngine, reachable: Bools) -> None:
        study = engine.study
        self.reachable, self.steps = reachable, np.maximum(study.domain.step, 1e-9)
        self.limits = np.sign([limit.bound for limit in Goal.of(study).limits])
        pairs = study.grid.neighbours[reachable[study.grid.neighbours].all(axis=1)]
        self.pairs = np.vstack([pairs, pairs[:, ::-1]])
        self.active = np.zeros((len(self.pairs), len(self.steps)), bool)
        self.middle = (study.domain.lower + study.domain.upper) / 2

    def solve(self, trials: _Trials, *, margin: float) -> tuple[Floats, _Prices, float]:
        """Each trial's share in its cell's mixture, the prices, and the mixture's cost."""
        count = len(trials.cell)
        member = sparse.csr_array((np.ones(count), (trials.cell, np.arange(count))), (len(self.reachable), count))
        scaled = (trials.settings - self.middle) / self.steps
        while True:
            mixture, prices, value = self._solve(trials, member, scaled, margin)
            mean = member @ (mixture[:, None] * scaled)
            difference = mean[self.pairs[:, 0]] - mean[self.pairs[:, 1]]
            broken = (difference > 1 - 10 * margin) & ~self.active
            self.active |= difference > 0.9
            if not margin or not broken.any():
                return mixture, prices, value + broken.any()

    def _solve(
        self, trials: _Trials, member: sparse.csr_array, scaled: Floats, margin: float
    ) -> tuple[Floats, _Prices, float]:
        pair, actuator = np.nonzero(self.active)
        first, second = self.pairs[pair].T
        steps = (member[first] - member[second]).tocoo()
        steps.data *= scaled[steps.col, actuator[steps.row]]
        rows = sparse.vstack([sparse.csr_array(trials.sums[:, 1:].T), steps])
        ends = np.concatenate([self.limits - margin, np.full(len(pair), 1 - 10 * margin)])
        one_each, unit = member[np.flatnonzero(self.reachable)], 1e4  # Lifts small costs above the LP's tolerance.
        answer = linprog(
            unit * np.concatenate([trials.sums[:, 0], np.full(len(ends), _BROKEN)]),
            A_ub=sparse.hstack([rows, -sparse.eye_array(len(ends))]) if len(ends) else None,
            b_ub=ends if len(ends) else None,
            A_eq=sparse.hstack([one_each, sparse.csr_array((one_each.shape[0], len(ends)))]),
            b_eq=np.ones(one_each.shape[0]),
            options={"presolve": False},
        )
        duals = -answer.ineqlin.marginals / unit
        on_limits, on_steps = np.split(duals, [len(self.limits)])
        on_settings = np.zeros((len(self.reachable), len(self.steps)))
        np.add.at(on_settings, (first, actuator), on_steps / self.steps[actuator])
        np.add.at(on_settings, (second, actuator), -on_steps / self.steps[actuator])
        prices = _Prices(np.concatenate([[1.0], on_limits]), on_settings, -float(duals @ ends))
        return answer.x[: len(trials.cell)], prices, answer.fun / unit
