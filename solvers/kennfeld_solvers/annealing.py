"""The schedule of the message passing: when to cool, when to draw maps, when to tighten, and when to stop."""

import itertools

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import BARRED
from kennfeld_solvers.relaxation import Relaxation
from kennfeld_solvers.rounding import Rounding, cross
from kennfeld_solvers.search import Search
from kennfeld_solvers.squares import worst_squares


class Annealing:
    """Drives a `Relaxation` for a search. Each method returns at once when the search is over.

    Attributes:
        walker: The best patches of all maps so far. It keeps the steps, but only about the limits.
        heat: The temperature, summed over the cells. Smoothing takes about this much off the bound.
        friction: What the steps add to the bound.
    """

    def __init__(self, search: Search, prices: Floats, plain: Ints) -> None:
        self.search, self.choices, self.cells = search, search.choices, len(plain)
        self.walker = plain if search.best is None else search.best
        self.relaxation = Relaxation(self.choices, prices)
        self.friction, self.bound = 0.0, self._harden(2)
        self.heat = 0.2 * max(self._unexplained(), 0.01 * prices.sum(), search.allowance)
        self._rng, self._warmths = np.random.default_rng(0), itertools.cycle((0.6, 1.2, 0.3))

    def cool(self) -> None:
        """Lower the temperature until the bound has all but converged."""
        for stage in range(16):
            if self.search.over:
                return
            before, gain = self.relaxation.prices.sum(), self._stage()
            if stage >= 4 and max(self.heat, gain) < max(0.1 * self.search.allowance, 0.015 * self.friction):
                break
            # A bound that leaps is far from converged, and cooling would freeze it. If the prices soar as well,
            # there may be no map, and warming up proves that sooner.
            soaring = self.relaxation.prices.sum() > 1.15 * before and gain > 3 * self.heat
            self.heat = float(np.clip(gain / (1.5 if soaring else 5), self.heat / 2, self.heat * 3))
        self.bound = self._harden(3)

    def tighten(self, width: int) -> None:
        """Warm up and cool again, with the squares in which the best map and the bound disagree most."""
        search, relaxation = self.search, self.relaxation
        if search.over:
            return
        self._harden(1)
        chosen = self.walker if search.best is None else search.best
        more = worst_squares(relaxation.blame(chosen), relaxation.network, self.choices.problem.shape)
        self.heat = 0.15 * max(self._unexplained(), search.allowance)
        for stage in range(7):
            for _ in range(2):
                if search.over:
                    return
                relaxation.squares.tighten(relaxation.network, relaxation.parts, more, width)
            self._harden(1)
            self._stage()
            self.heat *= 0.55
            if stage == 2:  # The squares often show the way to a better map well before the bound has settled.
                self.draw_maps(patience=1, most=1)

    def draw_maps(self, *, patience: int, most: int) -> None:
        """Draw at most so many maps from the relaxation; give up after ``patience`` in a row that gain little."""
        search, prices = self.search, self.relaxation.prices
        if search.over:
            return
        self.relaxation.soften(4 * self.heat / self.cells)  # Soft regrets rank the groups; hard ones are full of ties.
        rounding, idle, least_excess = Rounding.everywhere(self.relaxation), 0, np.inf
        for _ in range(most):
            before = search.cost
            drawn, prices = self._draw(rounding, prices)
            self.walker = cross(self.choices, self.walker, drawn, search.value(prices))
            excess = search.fit(self.walker, prices)
            if not search.over and (self.walker != drawn).any():
                excess = min(excess, search.fit(drawn, prices))
            gained = excess < 0.9 * least_excess or before - search.cost > 0.05 * (before - search.bound)
            idle, least_excess = 0 if gained else idle + 1, min(excess, least_excess)
            if search.over or idle >= patience:
                break

    def _draw(self, rounding: Rounding, prices: Floats) -> tuple[Ints, Floats]:
        """One map that keeps the steps, with a second try at its holes; and the prices that it was drawn at."""
        search, scale = self.search, max(self.friction, 4 * self.heat)
        # Prices that have to rise far above the relaxation's would freeze the draws, so the temperature follows them.
        temperature = scale / self.cells * (prices.sum() + scale) / (self.relaxation.prices.sum() + scale)
        drawn, prices = rounding.draw(prices, next(self._warmths) * temperature, self._rng)
        drawn = search.smooth(drawn, prices)
        spots = (self.choices.point[drawn] < 0) & (self.choices.stacks.sizes > 1)
        if spots.any() and not search.over:
            mended, _ = Rounding.around(spots, drawn, search, self._rng).draw(prices, 1.5 * temperature, self._rng)
            drawn = cross(self.choices, drawn, search.smooth(mended, prices), search.value(prices))
        return drawn, prices

    def _stage(self) -> float:
        """Settle at the present temperature. Returns what the relaxation's bound gains."""
        self.relaxation.soften(self.heat / self.cells)
        self.relaxation.refine(self.heat / self.cells)
        before, self.bound, prices = self.bound, self._harden(1), self.relaxation.prices
        self.friction = self.bound - self.choices.stacks.least(self.choices.priced(prices)).sum() + prices.sum()
        return self.bound - before

    def _harden(self, passes: int) -> float:
        bound, floors = self.relaxation.harden(passes)
        self.search.prove(bound, floors)
        return bound

    def _unexplained(self) -> float:
        """How far the best map is from the bound; without a valid one, how far the walker is."""
        if self.search.best is not None:
            return self.search.cost - self.bound
        stacks = self.choices.stacks
        excess = stacks.excess(self.choices.priced(self.relaxation.prices))
        worst_point = stacks.most(excess * (self.choices.cost < BARRED))
        return max(float(np.minimum(excess[self.walker], worst_point).sum()) - self.friction, 0.2 * self.friction)
