"""The model cleaner: a model's proposal for each cell in place of the data."""

import attrs
from numpy.random import Generator

from kennfeld import Points, State, hookimpl
from kennfeld_plugins.learning.knowledge import Knowledge


@attrs.frozen(kw_only=True, eq=False)
class ModelCleaner:
    """Learn each channel that matters, and propose the settings that are best on the models. It has no options."""

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        known = Knowledge.of(state, rng, data)
        if known is None:
            return data
        return known.draft.points(known.aims, known.model).take(~known.draft.left_out)
