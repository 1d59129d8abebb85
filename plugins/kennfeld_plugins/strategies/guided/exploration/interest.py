"""Where a measurement can change the map."""

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats, Ints
from kennfeld_plugins.map_optimiser.safety import Margins
from kennfeld_plugins.strategies.guided.exploration.pace import Pace
from kennfeld_plugins.strategies.guided.knowledge import Knowledge


@attrs.frozen(eq=False)
class Interest:
    """Doubt, weighted by what it costs.

    Attributes:
        weights: Channel to what an error of one level would cost in each cell, by cycle time and the limits' prices.
    """

    known: Knowledge
    weights: dict[str, Floats]

    @classmethod
    def of(cls, known: Knowledge) -> "Interest":
        """For the present draft."""
        model, unit = known.model, known.draft.unit
        weights = {name: np.abs(price * model[name].steepness(unit)) for name, price in known.exposure.items()}
        least = 1e-3 * max(weight.sum() for weight in weights.values())
        return cls(known, {name: weight for name, weight in weights.items() if weight.sum() > least})

    def at(self, unit: Floats, cells: Ints | int) -> Floats:
        """The standard deviation of what these settings would cost in ``cells``."""
        parts = [weight[cells] * self.known.model[name].fit.deviation(unit) for name, weight in self.weights.items()]
        return np.asarray(np.linalg.norm([np.full(len(unit), 1e-10), *parts], axis=0))

    def anchors(self, pace: Pace, count: int, rng: Generator) -> Ints:
        """Cells to visit, in the order of least travel: most by their cost, some by the doubt that they will hold."""
        known, aims, unit = self.known, self.known.aims, self.known.draft.unit
        position, cells = known.state.position, np.arange(len(unit))
        here = aims.unit(position)
        varied = np.clip(unit + 0.1 * ~aims.pinned * rng.standard_normal((4, *unit.shape)), 0, 1)
        costs = np.mean([self.at(points, cells) for points in varied], axis=0) ** 0.8
        costs *= 0.3 + np.exp(-((unit - here)[:, pace.slow] ** 2).sum(axis=1) / 0.3**2)
        # Cells off the cycles may be far away, so where travel is slow they get their share in every other round.
        due = known.state.round % 2 or (pace.crossing_s[known.knobs] < 8 * pace.leg_s).all()
        doubts = self._doubts()
        chances = np.cumsum(costs / costs.sum() + (0.5 if due else 0.02) * doubts / doubts.sum())
        cells = np.searchsorted(chances, (np.arange(count) + rng.random()) / count * chances[-1])
        stops = aims.study.domain.from_unit(np.where(pace.slow, here, unit[cells]))
        return np.asarray(cells[attrs.evolve(aims.phase, safe=position).tour(position, stops)])

    def _doubts(self) -> Floats:
        """How unsure it is that each cell will hit its breakpoint within the ranges."""
        aims, model, draft = self.known.aims, self.known.model, self.known.draft
        doubts = np.full(len(draft.unit), 0.05)
        for axis in aims.axes:
            channel = model[axis.name]
            doubts += channel.fit.deviation(draft.unit) * channel.steepness(draft.unit) / axis.tolerance
        doubts *= 1 + (Margins.at(model, draft.unit, {}, {}).beyond(draft.unit)[:, 2] > 0).any(axis=0)
        doubts *= 1 + np.minimum((model.gaps(draft.unit) ** 2).sum(axis=1), 4)
        return np.asarray(np.where(draft.left_out, 2 * np.quantile(doubts, 0.8) * draft.frontier(aims), doubts) + 1e-12)


def slow_ends(known: Knowledge) -> Floats:
    """Between which values each actuator must have been for the draft to rest on data, shape (2, d)."""
    aims, unit = known.aims, known.draft.unit
    ends = np.quantile(unit, [0.04, 0.96], axis=0, weights=known.stakes, method="inverted_cdf")
    safe = aims.safe
    ends = np.stack([np.minimum(ends[0], safe + 0.1) - 0.12, np.maximum(ends[1], safe - 0.1) + 0.12])
    return np.asarray(np.clip(ends, *aims.extent))
