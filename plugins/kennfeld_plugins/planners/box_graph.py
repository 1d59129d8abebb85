"""Steps I to III of the paper: random goals, and routes to them through the least known boxes."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Domain, Floats, InputError, Move, PluginError, State, Study, hookimpl, load_plugin
from kennfeld_plugins.planners.routing import BoxGraph, Router
from kennfeld_plugins.planners.sweeping import SweepingPlanner, pace

_MEMORY = "box_graph.missed"
# A round ends when so many paths in a row took no bench time, as when all moves are forbidden.
_MOST_IDLE_PATHS = 50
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
    def plan_route(self, state: State, rng: Generator) -> Iterator[Move]:
        study = state.study
        if not state.domain.dynamic.any():
            return
        graph, weigher = BoxGraph(state.boxes, pace(study), state.domain), self._weigher(study)
        data_counts, counted = graph.count(state.data.matrix(study.actuators)), len(state.samples)
        end_hours, idle = self.round_end_hours(state), 0
        while state.bench_hours < end_hours and idle < _MOST_IDLE_PATHS:
            # The core adds to the data only after the round, but the next path should know of the last.
            fresh = state.samples.take(slice(counted, None))
            data_counts += graph.count(fresh.matrix(study.actuators)[self.keep_samples(fresh, state)])
            counted, began = len(state.samples), state.bench_hours
            counts = data_counts + _missed_counts(graph, data_counts, state)
            yield from _follow(self._draw_path(graph, counts, weigher, state, rng), graph, self.weave, state, rng)
            idle = 0 if state.bench_hours > began else idle + 1

    def _weigher(self, study: Study) -> Any:
        table = {"plugin": self.edge_weight} if isinstance(self.edge_weight, str) else self.edge_weight
        return load_plugin("edge_weight", table, where="planner.edge_weight", folder=study.path.parent)

    def _draw_path(self, graph: BoxGraph, counts: Floats, weigher: Any, state: State, rng: Generator) -> list[int]:
        sparseness = graph.volumes / (counts + 1)
        goal = int(rng.choice(len(graph), p=sparseness / sparseness.sum()))
        found = weigher.weigh_edges(edges=graph.edges, volumes=graph.volumes, counts=counts, travel_s=graph.travel_s)
        weights = np.array(found, float)
        if weights.shape != graph.travel_s.shape or not (np.isfinite(weights) & (weights >= 0)).all():
            raise PluginError("planner.edge_weight: it must return one finite weight, not negative, for each edge.")
        start = int(graph.locate(state.position[None])[0])
        return graph.path(weights, start, goal, self.router)[1:] or [goal]


def _follow(path: list[int], graph: BoxGraph, weave: bool, state: State, rng: Generator) -> Iterator[Move]:
    points, paced = rng.uniform(graph.lower[path], graph.upper[path]), pace(state.study)
    for box, point in zip(path, points, strict=True):
        refusals = len(state.refused)
        stops = woven(paced, state.position, point, graph.lower[box], graph.upper[box], rng) if weave else []
        for stop in [*stops, point]:
            yield Move(stop, seconds=float(paced.travel_s(state.position, stop)))
            if len(state.refused) > refusals:
                state.memory[_MEMORY] = np.vstack([*state.memory.get(_MEMORY, ()), point, points[-1]])
                return


def woven(paced: Domain, start: Floats, end: Floats, lower: Floats, upper: Floats, rng: Generator) -> list[Floats]:
    """Stops on the way that cost no time: while a slow actuator travels, the others criss-cross the box."""
    dynamic = paced.dynamic
    typical_s = np.median((paced.upper - paced.lower)[dynamic] / paced.rate[dynamic])
    total_s = float(paced.travel_s(start, end))
    legs = int(total_s / (_LEG * typical_s))
    stops, here, aim, reach = [], start, start, paced.rate * total_s / max(legs, 1)
    for left in range(legs - 1, 0, -1):
        # Ramps between uniform points crowd the middle of a box. Aims near its walls spread them more evenly.
        aim = np.where(here == aim, lower + (upper - lower) * rng.beta(0.5, 0.5, len(start)), aim)
        here = np.clip(np.clip(aim, here - reach, here + reach), end - left * reach, end + left * reach)
        stops.append(here)
    return stops


def _missed_counts(graph: BoxGraph, data_counts: Floats, state: State) -> Floats:
    """What the points that a limit kept the bench from count for: each as much as a brief visit would have.

    A box beyond the engine's limits never gets data. Counted as empty, it would draw every goal and every path.
    """
    if _MEMORY not in state.memory or not data_counts.any():
        return np.zeros(len(graph))
    return graph.count(np.asarray(state.memory[_MEMORY])) * np.quantile(data_counts[data_counts > 0], 0.25)
