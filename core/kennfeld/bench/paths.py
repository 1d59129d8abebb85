"""Ramps, and ways round forbidden combinations of actuators."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from kennfeld.records.arrays import Bools, Floats
from kennfeld.study.schema import Study


def ramp(study: Study, start: Floats, end: Floats, seconds: float = 0.0) -> Iterator[Floats]:
    """One setting for each period of a straight ramp that takes at least ``seconds``; the last is ``end``."""
    count, change = periods(study, max(float(study.domain.travel_s(start, end)), seconds)), end - start
    for step in range(1, count):
        yield start + change * (step / count)
    yield end


def periods(study: Study, seconds: float) -> int:
    """How many samples cover this time; at least one."""
    return max(1, math.ceil(seconds / study.bench.sample_s * (1 - 1e-12)))


def waypoints(study: Study, start: Floats, end: Floats) -> list[Floats] | None:
    """The corners of a quick way to ``end`` that touches no forbidden combination; None if none is found."""
    if not study.bench.forbidden or not _blocked(study, start[None], end[None])[0]:
        return [end]
    import networkx as nx

    domain = study.domain
    axes = sorted({domain.names.index(name) for box in study.bench.forbidden for name in box})[:8]
    levels = [{start[a], end[a], *((domain.lower[a], domain.upper[a]) if len(axes) <= 3 else ())} for a in axes]
    corners = np.tile((start + end) / 2, (math.prod(map(len, levels)), 1))
    corners[:, axes] = list(itertools.product(*map(sorted, levels)))
    nodes = np.vstack([start, end, domain.safe, corners])
    first, second = np.triu_indices(len(nodes), 1)
    free = ~_blocked(study, nodes[first], nodes[second])
    seconds = domain.travel_s(nodes[first], nodes[second]) + study.bench.sample_s
    graph = nx.Graph()
    graph.add_nodes_from([0, 1])
    graph.add_weighted_edges_from(zip(first[free].tolist(), second[free].tolist(), seconds[free], strict=True))
    return list(nodes[nx.dijkstra_path(graph, 0, 1)[1:]]) if nx.has_path(graph, 0, 1) else None


def way_home(study: Study, start: Floats) -> Iterator[Floats]:
    """One setting for each period of the way to the safe point.

    Speed and load go straight home at their fastest, together with every actuator that can keep up.
    A slow one, which may need hours, follows at its own rate.
    """
    domain, safe = study.domain, study.domain.safe
    need_s = np.abs(safe - start) / np.where(domain.dynamic, domain.rate, np.inf)
    leading = [name in (study.map.speed, study.map.load) for name in domain.names]
    first_s = need_s[leading].max() if study.map.load else need_s.max()
    halfway = np.where(need_s <= first_s, safe, start + (safe - start) * first_s / np.maximum(need_s, 1e-300))
    corners: list[Floats] | None = [halfway, safe]
    if study.bench.forbidden and _blocked(study, np.array([start, halfway]), np.array([halfway, safe])).any():
        corners = waypoints(study, start, safe)
    for corner in corners or [safe]:  # With no way round, the safe point still beats staying.
        if (corner != start).any():
            yield from ramp(study, start, corner)
        start = corner


def _blocked(study: Study, starts: Floats, ends: Floats) -> Bools:
    """Which straight lines touch a forbidden box: the times at which each actuator is inside must overlap."""
    hit = np.zeros(len(starts), bool)
    for box in study.bench.forbidden:
        axes = [study.domain.names.index(name) for name in box]
        low, high = np.array(list(box.values())).T
        origin, change = starts[:, axes], (ends - starts)[:, axes]
        inside = (origin >= low) & (origin <= high)
        with np.errstate(divide="ignore", invalid="ignore"):
            at_low, at_high = (low - origin) / change, (high - origin) / change
        enter = np.where(change == 0, np.where(inside, 0.0, np.inf), np.minimum(at_low, at_high)).max(axis=1)
        leave = np.where(change == 0, 1.0, np.maximum(at_low, at_high)).min(axis=1)
        hit |= np.maximum(enter, 0.0) <= np.minimum(leave, 1.0) + 1e-12
    return hit
