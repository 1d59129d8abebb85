"""What a map costs on the models: the objective and the limited totals, cell by cell."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.map_optimiser.trimming import Trimmer
from kennfeld_plugins.models.engine import EngineModels

LEAST_LIMIT_SIZE = 0.2
"""A limit far below the present total, or of zero, is scaled as if it were this share of the total."""
FLAT_AXIS = 1e-3
"""Keeps the cost of trimming finite where the load has no effect."""


@attrs.frozen(kw_only=True, eq=False)
class MapCosts:
    """Row 0 is the objective, the others are the limits. Each is scaled so that an average cell adds about 1.

    A price is therefore an elasticity: per cent of the objective for one per cent of a limit.

    Attributes:
        factors: Channel to what one unit of it in each cell adds to each row, shape (rows, c).
        bounds: Of the limits.
        scales: What one of each limit's own unit is here.
    """

    factors: Mapping[str, Floats]
    bounds: Floats
    scales: Floats

    @classmethod
    def of(cls, space: MapSpace, models: EngineModels, unit: Floats, filled: Bools) -> "MapCosts":
        """The costs of maps near ``unit``. The time of cells that are not filled goes to their stand-ins."""
        objective = space.study.objective.minimize
        names = dict.fromkeys([objective, *(name for limit in space.limits for name in limit.total.factors)])
        sizes = {name: np.abs(models[name](unit)) for name in names}
        factors = {name: np.zeros((1 + len(space.limits), space.cells)) for name in names}
        weights = space.weights * filled
        factors[objective][0] = weights * space.cells / (weights @ sizes[objective] or 1.0)
        stand_ins, scales = space.stand_ins(filled), []
        for row, limit in enumerate(space.limits, start=1):
            seconds = np.bincount(stand_ins, limit.seconds, space.cells)
            total = sum(abs(factor) * seconds @ sizes[name] for name, factor in limit.total.factors.items())
            scale = space.cells / (max(abs(limit.bound), LEAST_LIMIT_SIZE * total) or 1.0)
            for name, factor in limit.total.factors.items():
                # A limit must hold even if the sensor reads too low by its whole accuracy.
                factors[name][row] = scale * (factor + abs(factor) * space.study.accuracy(name)) * seconds
            scales.append(scale)
        bounds = np.array(scales) * [limit.bound for limit in space.limits]
        return cls(factors=factors, bounds=bounds, scales=np.array(scales))

    def shares(self, values: Mapping[str, Floats]) -> Floats:
        """What each cell adds to each row, shape (rows, c)."""
        return np.sum([factor * values[name] for name, factor in self.factors.items()], axis=0)

    def lagrangian(self, values: Mapping[str, Floats], prices: Floats) -> Floats:
        """Each cell's cost, with the limits at these prices."""
        return with_prices(self.shares(values), prices)

    def stakes(self, values: Mapping[str, Floats], prices: Floats) -> Floats:
        """The size of each cell's cost. Its parts do not cancel, whatever their signs."""
        return with_prices(np.abs(self.shares(values)), prices)

    def channel_prices(self, prices: Floats) -> dict[str, Floats]:
        """What one unit of each summed channel costs in each cell."""
        return {name: with_prices(factor, prices) for name, factor in self.factors.items()}

    def error_costs(self, trimmer: Trimmer, unit: Floats, prices: Floats) -> dict[str, Floats]:
        """Like `channel_prices`, with the axes too. An error in them costs whatever trimming it away costs."""
        models, costs = trimmer.models, self.channel_prices(prices)
        rise = np.sum([cost[:, None] * models[name].gradient(unit) for name, cost in costs.items()], axis=0)
        for axis, column in zip(trimmer.space.axes, trimmer.columns, strict=False):
            slope = models[axis.name].gradient(unit)[:, column] / axis.span
            move_per_unit = slope / (slope**2 + FLAT_AXIS) / axis.span
            costs[axis.name] = costs.get(axis.name, 0.0) - rise[:, column] * move_per_unit
        return costs


def with_prices(rows: Floats, prices: Floats) -> Floats:
    """The objective's row, plus each limit's times its price. The rows are the last axis but one."""
    return np.asarray(np.append(1.0, prices) @ rows)


def bounded(prices: Floats) -> Floats:
    """Prices for weighing cells against each other. A limit that is out of reach must not drown the objective."""
    return np.minimum(prices, 1.0)
