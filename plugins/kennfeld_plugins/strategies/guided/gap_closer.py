"""The guided gap closer: one tour that trims and confirms every cell, and repairs what fails."""

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bench, EngineMap, State, Study, hookimpl
from kennfeld_plugins.strategies.guided.confirmation.tour import Tour
from kennfeld_plugins.strategies.guided.knowledge import Knowledge, one_thread


@attrs.frozen(kw_only=True, eq=False)
class GuidedGapCloser:
    """Visit each cell at the models' best setting, trim it to its breakpoint, and read it. It has no options."""

    @hookimpl
    def close_gaps(self, state: State, bench: Bench, rng: Generator) -> EngineMap:
        if (known := Knowledge.of(state, rng)) is None:
            return state.map
        state.mark_unreachable(np.zeros(state.study.grid.size, bool))  # The tour finds them anew.
        with one_thread():
            return Tour(known, bench, rng).run()

    @hookimpl
    def estimate_hours(self, study: Study) -> float:
        domain, bench = study.domain, study.bench
        crossing_s = float(domain.travel_s(domain.lower, domain.upper))
        return (1.6 * study.grid.size * (bench.settle_s + bench.average_s) + crossing_s) / 3600
