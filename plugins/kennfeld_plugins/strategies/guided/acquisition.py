"""How much a sample is worth at a setting: what the study's acquisition says, and more in boxes that were split."""

import numpy as np
from numpy.random import Generator

from kennfeld import BoxGrid, Floats, Ints
from kennfeld_plugins.models.acquisitions import AcquisitionPlugin
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.tuning import TUNING

NEGLIGIBLE = 1e-3
"""The acquisition is not told of a channel whose errors cost less than this share of the dearest one's."""


class SampleWorth:
    """Scores for one round."""

    def __init__(self, known: Knowledge, rng: Generator) -> None:
        self._known = known
        self._rng = rng
        self._acquisition = AcquisitionPlugin(known.state.study)
        self._box_weights = box_weights(known.state.boxes)
        costs = {name: np.abs(cost) for name, cost in known.error_costs.items()}
        scaled = {name: cost @ known.models[name].scale_slope(known.draft.unit) for name, cost in costs.items()}
        self._costs = {name: cost for name, cost in costs.items() if scaled[name] > NEGLIGIBLE * max(scaled.values())}

    def at(self, unit: Floats, cells: Ints) -> Floats:
        """The worth of each of these settings, as a sample for the cell in the same row. Above zero."""
        state = self._known.state
        costs = {name: cost[cells] for name, cost in self._costs.items()}
        scores = self._acquisition.scores(state.study.domain.from_unit(unit), self._known.models, costs, self._rng)
        return scores * self._box_weights[state.boxes.locate(unit)]


def box_weights(boxes: BoxGrid) -> Floats:
    """1 for the largest boxes, and more for each further halving."""
    halvings = -np.log2(boxes.upper - boxes.lower).sum(axis=1)
    return np.asarray(TUNING.box_bonus ** np.minimum(halvings - halvings.min(), TUNING.most_box_halvings))
