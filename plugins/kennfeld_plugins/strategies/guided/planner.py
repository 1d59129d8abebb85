"""The guided planner: sweeps where they can change the map, for as long as they pay."""

from collections.abc import Iterator

import attrs
from numpy.random import Generator

from kennfeld import Move, State, Study, hookimpl
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.strategies.guided.exploration.pace import first_moves
from kennfeld_plugins.strategies.guided.exploration.progress import Progress
from kennfeld_plugins.strategies.guided.exploration.survey import Survey
from kennfeld_plugins.strategies.guided.knowledge import WORTH_PERCENT_H, Knowledge, remember


@attrs.frozen(kw_only=True, eq=False)
class GuidedPlanner:
    """Sweep round the map that the models favour, by each cell's stake and the models' doubt.

    Attributes:
        worth_percent_h: What one bench hour is worth, in per cent of the objective. Exploring ends when it gains
            less than this, and slow actuators get flatter maps where that saves more travel than it costs.
    """

    worth_percent_h: float = attrs.field(default=WORTH_PERCENT_H, validator=attrs.validators.gt(0))

    @hookimpl
    def plan_route(self, state: State, rng: Generator) -> Iterator[Move]:
        if state.verdict is not None:
            return  # What a confirmation finds wanting is a matter of single cells, which the gap closer revisits.
        remember(state, "worth", {"percent_h": self.worth_percent_h})
        known = Knowledge.of(state, rng) if len(state.earlier) or state.round else None
        if known is None:
            aims = Aims.of(state)
            yield from first_moves(aims, aims.unit(state.position), rng)
            return
        progress, began_h = Progress.of(known), state.bench_hours
        if seconds := progress.next_round_s():
            yield from Survey(known, progress.pace, rng, progress.spread, progress.headings).moves(seconds)
            progress.add_round(max(3600 * (state.bench_hours - began_h), state.study.bench.sample_s))
        else:
            state.note(f"Exploring ends: {progress.reason}.")

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        return [] if study.domain.dynamic.any() else ["Every actuator is static. Give at least one a range."]

    @hookimpl
    def estimate_hours(self, study: Study) -> float:
        domain = study.domain
        crossing_s = float(domain.travel_s(domain.lower, domain.upper))
        return max(1.5 * crossing_s, 900.0 * study.bench.sample_s * int(domain.dynamic.sum())) / 3600
