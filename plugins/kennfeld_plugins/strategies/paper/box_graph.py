"""Steps I to III of the paper: random goals, and routes to them through the least known boxes."""

from collections.abc import Generator, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from kennfeld import Domain, Floats, InputError, Move, PluginError, State, Study, hookimpl, load_plugin
from kennfeld_plugins.strategies.paper.routing import BoxGraph, Router
from kennfeld_plugins.strategies.paper.sweeping import SweepingPlanner, pace, typical_crossing_s

_MEMORY = "box_graph.missed"
# A leg of a woven ramp, as a share of the time in which a typical actuator crosses its range.
_LEG = 0.4


@attrs.frozen(kw_only=True, eq=False)
class BoxGraphPlanner(SweepingPlanner):
    """Draw a box by its reciprocal data density, and ramp to it through a random point of each box on the way.

    A path that meets a limit is given up, and a new box is drawn.

    Attributes:
        edge_weight: What makes a path short: the name of an edge weight, or a table with ``plugin`` and its options.
        router: Whose Dijkstra finds the path. Both give equally short ones; SciPy is many times faster.
        weave: While a slow actuator makes a ramp long, let the others criss-cross the box. The paper's ramps
            are straight.
        growth: A round adds paths until it has added this share to the bench time so far.
        variation: A sample is kept when a channel has changed by this share of its range since the last one kept.
        keep_every_s: A sample is kept at least this often.
    """

    edge_weight: str | Mapping[str, Any] = "density"
    router: Router = "scipy"
    weave: bool = True

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        try:
            return [fault for found in self._weigher(study).check_study(study=study) for fault in found]
        except InputError as error:
            return list(error.faults)

    @hookimpl
    def plan_route(self, state: State, rng: np.random.Generator) -> Iterator[Move]:
        study = state.study
        if not state.domain.dynamic.any():
            return
        paced = pace(study)
        graph, weigher = BoxGraph(state.boxes, paced, state.domain), self._weigher(study)
        kept = graph.count(state.data.matrix(study.actuators))
        missed = graph.count(state.memory.setdefault(_MEMORY, np.empty((0, len(study.actuators)))))
        end_hours = self.round_end_hours(state)
        while state.bench_hours < end_hours:
            seen = len(state.samples)
            # A box beyond the engine's limits never gets data. Counted as empty, it would draw every goal and path,
            # so each point that a limit kept the bench from counts as much as a brief visit.
            counts = kept + missed * (np.quantile(kept[kept > 0], 0.25) if kept.any() else 0.0)
            path = self._draw_path(graph, counts, weigher, state, rng)
            points = rng.uniform(graph.lower[path], graph.upper[path])
            for box, point in zip(path, points, strict=True):
                stops = (
                    woven(paced, state.position, point, graph.lower[box], graph.upper[box], rng) if self.weave else []
                )
                if not (yield from _visit([*stops, point], paced, state)):
                    state.memory[_MEMORY] = np.vstack([state.memory[_MEMORY], point, points[-1]])
                    missed += graph.count(state.memory[_MEMORY][-2:])
                    break
            # The core adds to the data only after the round, but the next path should know of this one.
            fresh = state.samples.take(slice(seen, None))
            kept += graph.count(fresh.matrix(study.actuators)[self.keep_samples(fresh, state)])

    def _weigher(self, study: Study) -> Any:
        table = {"plugin": self.edge_weight} if isinstance(self.edge_weight, str) else self.edge_weight
        return load_plugin("edge_weight", table, where="planner.edge_weight", folder=study.path.parent)

    def _draw_path(
        self, graph: BoxGraph, counts: Floats, weigher: Any, state: State, rng: np.random.Generator
    ) -> list[int]:
        sparseness = graph.volumes / (counts + 1)
        goal = int(rng.choice(len(graph), p=sparseness / sparseness.sum()))
        found = weigher.weigh_edges(edges=graph.edges, volumes=graph.volumes, counts=counts, travel_s=graph.travel_s)
        weights = np.array(found, float)
        if weights.shape != graph.travel_s.shape or not (np.isfinite(weights) & (weights >= 0)).all():
            raise PluginError("planner.edge_weight: it must return one finite weight, not negative, for each edge.")
        start = int(graph.locate(state.position[None])[0])
        return graph.path(weights, start, goal, self.router)[1:] or [goal]


def _visit(stops: list[Floats], paced: Domain, state: State) -> Generator[Move, None, bool]:
    """Ramp from stop to stop. Returns whether the bench got through."""
    for stop in stops:
        yield Move(stop, seconds=float(paced.travel_s(state.position, stop)))
        if (np.abs(state.position - stop) > 1e-9 * (paced.upper - paced.lower)).any():
            return False
    return True


def woven(
    paced: Domain, start: Floats, end: Floats, lower: Floats, upper: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Stops on the way that cost no time: while a slow actuator travels, the others criss-cross the box."""
    total_s = float(paced.travel_s(start, end))
    legs = int(total_s / (_LEG * typical_crossing_s(paced)))
    stops, here, aim, reach = [], start, start, paced.rate * total_s / max(legs, 1)
    for left in range(legs - 1, 0, -1):
        # Ramps between uniform points crowd the middle of a box. Aims near its walls spread them more evenly.
        aim = np.where(here == aim, lower + (upper - lower) * rng.beta(0.5, 0.5, len(start)), aim)
        here = np.clip(np.clip(aim, here - reach, here + reach), end - left * reach, end + left * reach)
        stops.append(here)
    return stops
