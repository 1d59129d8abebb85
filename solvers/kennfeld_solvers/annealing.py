"""The schedule of the message passing: when to cool, when to draw maps, when to tighten, and when to stop."""

import itertools

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_solvers.choices import BARRED
from kennfeld_solvers.relaxation import Relaxation
from kennfeld_solvers.repair import repair_limits, repair_steps
from kennfeld_solvers.rounding import Rounding, crossover
from kennfeld_solvers.search import SelectionSearch
from kennfeld_solvers.squares import worst_squares

# Cooling
FIRST_HEAT = 0.2
"""The heat at the start, as a share of the gap."""
LEAST_GAP_OF_PRICES = 0.01
"""For that, the gap is taken to be at least this share of the prices."""
LEAST_GAP_OF_STEPS = 0.2
"""Without a valid map, the gap is taken to be at least this share of what the steps add to the bound."""
FIRST_PASSES = 2
"""Min-sum passes before cooling."""
LAST_PASSES = 3
"""Min-sum passes after it."""
FEWEST_STAGES = 5
MOST_STAGES = 16
CONVERGED_OF_ALLOWANCE = 0.1
"""Cooling ends when the heat and a stage's gain are below this share of the gap that is allowed."""
CONVERGED_OF_STEPS = 0.015
"""It also ends when they are below this share of what the steps add to the bound."""
GAIN_TO_HEAT = 5
"""The next heat is the last stage's gain over this: a bound that leaps has not converged, and cold would freeze it."""
SOARING_GAIN_TO_HEAT = 1.5
"""The same if the prices soar as well. Then there may be no map, and warming up proves that sooner."""
SOARING_PRICES = 1.15
"""Prices soar if they grow by this factor in a stage, while the bound gains more than `SOARING_GAIN` heats."""
SOARING_GAIN = 3
MOST_COOLING = 2
"""The most that the heat is divided by in one stage."""
MOST_WARMING = 3
"""The most that it is multiplied by."""

# Tightening
REHEAT = 0.15
"""The heat at the start of a tightening, as a share of the gap."""
TIGHTENING_STAGES = 7
TIGHTENING_COOLING = 0.55
"""The share of the heat that each of those stages leaves."""
SQUARE_PASSES = 2
"""How often the squares move cost between their edges in a stage."""
EARLY_DRAW_STAGE = 3
"""A map is drawn after this stage: the squares often show the way to a better one well before the bound settles."""

# Drawing maps
DRAWING_HEAT = 4
"""The regrets that rank the groups for a draw are taken at this many times the heat. Cold ones are full of ties."""
DRAWING_TEMPERATURES = (0.6, 1.2, 0.3)
"""The draws take turns with these factors on their temperature."""
REPAIR_TEMPERATURE = 1.5
"""The factor for the second try at a draw's holes."""
STALLED_EXCESS = 0.9
"""A draw gains if it leaves less than this share of the least excess over the limits so far."""
NOTABLE_SAVING = 0.05
"""It also gains if it closes more than this share of the gap."""


class Annealing:
    """Drives a `Relaxation` for a search. Each method returns at once when the search is over.

    Attributes:
        patchwork: The best patches of all maps so far. It keeps the steps, but only about the limits.
        heat: The temperature, summed over the cells. Smoothing takes about this much off the bound.
        bound: The relaxation's latest.
        cost_of_steps: What the steps add to that bound.
    """

    def __init__(self, search: SelectionSearch, prices: Floats, first_map: Ints) -> None:
        self.search = search
        self.choices = search.choices
        self.cells = len(first_map)
        self.patchwork = first_map if search.best is None else search.best
        self.relaxation = Relaxation(self.choices, prices)
        self.cost_of_steps = 0.0
        self.bound = self._prove(FIRST_PASSES)
        gap = max(self._gap(), LEAST_GAP_OF_PRICES * prices.sum(), search.allowance)
        self.heat = FIRST_HEAT * gap
        self._rng = np.random.default_rng(0)
        self._temperature_factors = itertools.cycle(DRAWING_TEMPERATURES)

    def cool(self) -> None:
        """Lower the temperature until the bound has all but converged."""
        for stage in range(1, MOST_STAGES + 1):
            if self.search.over:
                return
            prices_before = self._price_sum
            gain = self._settle()
            if stage >= FEWEST_STAGES and self._converged(gain):
                break
            self.heat = self._next_heat(gain, prices_before)
        self.bound = self._prove(LAST_PASSES)

    def tighten(self, width: int) -> None:
        """Warm up and cool again, with the squares in which the best map and the bound disagree most."""
        search = self.search
        relaxation = self.relaxation
        if search.over:
            return
        self._include_worst_squares()
        self.heat = REHEAT * max(self._gap(), search.allowance)
        for stage in range(1, TIGHTENING_STAGES + 1):
            for _ in range(SQUARE_PASSES):
                if search.over:
                    return
                relaxation.squares.tighten(relaxation.graph, relaxation.slot_costs, width)
            self._prove()
            self._settle()
            self.heat *= TIGHTENING_COOLING
            if stage == EARLY_DRAW_STAGE:
                self.draw_maps(patience=1, most=1)

    def draw_maps(self, *, patience: int, most: int) -> None:
        """Draw at most so many maps from the relaxation; give up after ``patience`` in a row that gain little."""
        search = self.search
        if search.over:
            return
        prices = self.relaxation.prices
        self.relaxation.pass_sum_product(DRAWING_HEAT * self.heat / self.cells)
        rounding = Rounding.everywhere(self.relaxation)
        idle_draws = 0
        least_excess = np.inf
        for _ in range(most):
            cost_before = search.cost
            drawn, prices = self._draw(rounding, prices)
            excess = self._exploit(drawn, prices)
            nearer = excess < STALLED_EXCESS * least_excess
            cheaper = cost_before - search.cost > NOTABLE_SAVING * (cost_before - search.bound)
            idle_draws = 0 if nearer or cheaper else idle_draws + 1
            least_excess = min(excess, least_excess)
            if search.over or idle_draws >= patience:
                break

    @property
    def _price_sum(self) -> float:
        return float(self.relaxation.prices.sum())

    def _converged(self, gain: float) -> bool:
        negligible = max(
            CONVERGED_OF_ALLOWANCE * self.search.allowance,
            CONVERGED_OF_STEPS * self.cost_of_steps,
        )
        return max(self.heat, gain) < negligible

    def _next_heat(self, gain: float, prices_before: float) -> float:
        prices_soar = self._price_sum > SOARING_PRICES * prices_before
        bound_soars = gain > SOARING_GAIN * self.heat
        divisor = SOARING_GAIN_TO_HEAT if prices_soar and bound_soars else GAIN_TO_HEAT
        coldest = self.heat / MOST_COOLING
        warmest = self.heat * MOST_WARMING
        return float(np.clip(gain / divisor, coldest, warmest))

    def _include_worst_squares(self) -> None:
        relaxation = self.relaxation
        self._prove()
        best = self.search.best
        gap_by_cell = relaxation.gap_by_cell(self.patchwork if best is None else best)
        squares = worst_squares(gap_by_cell, relaxation.graph, self.choices.shape)
        relaxation.squares.include(relaxation.graph, squares)

    def _draw(self, rounding: Rounding, prices: Floats) -> tuple[Ints, Floats]:
        """One map that keeps the steps, and the prices that it was drawn at."""
        scale = max(self.cost_of_steps, DRAWING_HEAT * self.heat)
        # Prices that have to rise far above the relaxation's would freeze the draws, so the temperature follows them.
        temperature = scale / self.cells * (prices.sum() + scale) / (self._price_sum + scale)
        factor = next(self._temperature_factors)
        drawn, prices = rounding.draw(prices, factor * temperature, self._rng)
        drawn = repair_steps(self.search, drawn, prices)
        return self._redraw_holes(drawn, prices, REPAIR_TEMPERATURE * temperature), prices

    def _redraw_holes(self, drawn: Ints, prices: Floats, temperature: float) -> Ints:
        """Try again round the cells that have points but were left empty."""
        search = self.search
        has_points = self.choices.stacks.sizes > 1
        spots = self.choices.is_hole(drawn) & has_points
        if not spots.any() or search.over:
            return drawn
        rounding = Rounding.around(spots, drawn, search, self._rng)
        redrawn, _ = rounding.draw(prices, temperature, self._rng)
        redrawn = repair_steps(search, redrawn, prices)
        return crossover(self.choices, drawn, redrawn, search.priced_merit(prices))

    def _exploit(self, drawn: Ints, prices: Floats) -> float:
        """Add a map's best patches to the patchwork, and repair both. Returns how far from valid the better stays."""
        search = self.search
        self.patchwork = crossover(self.choices, self.patchwork, drawn, search.priced_merit(prices))
        excess = repair_limits(search, self.patchwork, prices)
        if not search.over and (self.patchwork != drawn).any():
            excess = min(excess, repair_limits(search, drawn, prices))
        return excess

    def _settle(self) -> float:
        """Pass messages at the present temperature. Returns what the relaxation's bound gains."""
        temperature = self.heat / self.cells
        self.relaxation.pass_sum_product(temperature)
        self.relaxation.split_groups(temperature)
        before = self.bound
        self.bound = self._prove()
        priced = self.choices.priced(self.relaxation.prices)
        cheapest = self.choices.stacks.min(priced).sum()
        self.cost_of_steps = self.bound - cheapest + self._price_sum
        return self.bound - before

    def _prove(self, passes: int = 1) -> float:
        """Pass exact messages, and give their bounds to the search."""
        bound, choice_bounds = self.relaxation.pass_min_sum(passes)
        self.search.prove(bound, choice_bounds)
        return bound

    def _gap(self) -> float:
        """How far the best map is from the bound; without a valid one, how far the patchwork is."""
        if self.search.best is not None:
            return self.search.cost - self.bound
        choices = self.choices
        dearer = choices.stacks.above_min(choices.priced(self.relaxation.prices))
        # A barred hole counts only as much as its cell's dearest point.
        dearest_point = choices.stacks.max(dearer * (choices.cost < BARRED))
        above_cheapest = float(np.minimum(dearer[self.patchwork], dearest_point).sum())
        return max(above_cheapest - self.cost_of_steps, LEAST_GAP_OF_STEPS * self.cost_of_steps)
