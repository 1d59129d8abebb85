"""How much the settings of neighbouring cells may differ."""

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kennfeld import Bools, Floats, Ints, Study

FREE_STEP = 2.0
"""A step that cannot bind, as no two points of the unit cube differ by so much."""
ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Steps:
    """For some pairs of neighbours, the least and the most by which the second cell may lie above the first.

    Both have the shape (pairs, d), and are shares of the actuators' ranges.
    """

    pairs: Ints
    least: Floats
    most: Floats

    @classmethod
    def of(cls, study: Study, share: float) -> "Steps":
        """In whole ticks of the resolution. Of a free actuator's step, only ``share`` is used."""
        domain = study.domain
        is_given = np.isin(domain.names, [study.map.speed, study.map.torque, study.map.load or ""]) | domain.discrete
        least, most = study.step_limits
        spans = domain.upper - domain.lower
        least, most = np.maximum(least, -FREE_STEP * spans), np.minimum(most, FREE_STEP * spans)
        unused = np.where(is_given, 0.0, (1 - share) / 2 * (most - least))
        ticked = domain.resolution > 0
        ticks = np.where(ticked, domain.resolution, 1.0)
        least = np.where(ticked, np.ceil((least + unused) / ticks - ROUNDING) * ticks, least + unused)
        most = np.where(ticked, np.floor((most - unused) / ticks + ROUNDING) * ticks, most - unused)
        dynamic = domain.dynamic
        return cls(study.grid.neighbours, least[:, dynamic] / spans[dynamic], most[:, dynamic] / spans[dynamic])

    @property
    def half_width(self) -> Floats:
        """For a step that is the same either way, the step itself."""
        return (self.most - self.least) / 2

    @property
    def leeway(self) -> Floats:
        """For each actuator, how far a cell of a flat map could move either way."""
        either_way = np.minimum(-self.least, self.most).min(axis=0, initial=FREE_STEP)
        return np.asarray(np.maximum(either_way, 0.0))

    def among(self, cells: Bools) -> "Steps":
        """Those of the pairs that have both their cells among ``cells``."""
        return self._take(np.asarray(cells[self.pairs].all(axis=1)))

    def round_cell(self, cell: int) -> "Steps":
        """Those of the pairs that hold this cell."""
        return self._take((self.pairs == cell).any(axis=1))

    def narrowed(self, margin: Floats) -> "Steps":
        """With each end moved inwards."""
        return Steps(self.pairs, self.least + margin, self.most - margin)

    def changes(self, unit: Floats) -> Floats:
        """The second cell's setting less the first's."""
        first, second = self.pairs.T
        return np.asarray(unit[second] - unit[first])

    def excess(self, unit: Floats) -> Floats:
        """By how much each step is broken; negative where it holds."""
        changes = self.changes(unit)
        return np.maximum(changes - self.most, self.least - changes)

    def cells_of(self, broken: Bools, count: int) -> Bools:
        """Of ``count`` cells, those in a pair for which ``broken`` holds with some actuator."""
        return np.isin(np.arange(count), self.pairs[broken.any(axis=1)])

    def levelled(self, unit: Floats, precedence: Floats) -> Floats:
        """Cells that may not differ at all get one value, to the last digit: that of the one with most precedence."""
        levelled, cells = unit.copy(), len(unit)
        tied = (self.least == 0) & (self.most == 0)
        for column in np.flatnonzero(tied.any(axis=0)):
            first, second = self.pairs[tied[:, column]].T
            ties = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(cells, cells))
            _, groups = connected_components(ties, directed=False)
            for group in np.unique(groups):
                members = np.flatnonzero(groups == group)
                levelled[members, column] = unit[members[precedence[members].argmax()], column]
        return levelled

    def _take(self, rows: Bools) -> "Steps":
        return Steps(self.pairs[rows], self.least[rows], self.most[rows])
