"""The model cleaner: a model's proposal for each cell in place of the data."""

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Points, State, hookimpl
from kennfeld_plugins.strategies.guided.knowledge import Knowledge


@attrs.frozen(kw_only=True, eq=False)
class ModelCleaner:
    """Learn each channel that matters, and propose the settings that are best on the models. It has no options."""

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        known = Knowledge.of(state, rng, data)
        if known is None:
            return data
        if len(state.samples):
            # For now, so that the solver charges no penalty for them. The gap closer tries for them on the engine.
            frontier = known.draft.frontier(known.aims)
            unsure = (frontier & ~known.familiar).reshape(state.study.grid.shape).any(axis=1)
            state.mark_unreachable(known.draft.short & ~np.repeat(unsure, state.study.grid.shape[1]))
        return known.draft.points(known.aims, known.model).take(~known.draft.left_out)
