"""Getting to a setting when the straight ramp to it crosses a limit."""

import numpy as np

from kennfeld import Bench, Domain, Floats, Points, State

_ARRIVED = 0.03  # A limit met this near to a setting, on the scale 0..1, is the setting's own fault.


def read_by_any_way(state: State, bench: Bench, setting: Floats, average_s: float = 0.0) -> Points | None:
    """`Bench.read_steady`; if a limit is met on the way, once more by short hops between settings that were read."""
    domain, reading = state.study.domain, bench.read_steady(setting, average_s=average_s)
    if reading is not None or not len(state.refused):
        return reading
    if np.abs(domain.to_unit(state.refused[-1]) - domain.to_unit(setting)).max() < _ARRIVED:
        return None
    for waypoint in _hops(domain, state.position, setting, state.readings.matrix(domain.names)):
        bench.sweep(waypoint, cautious=False)
    return bench.read_steady(setting, average_s=average_s)


def within_reach(domain: Domain, start: Floats, wanted: Floats) -> Floats:
    """``wanted``, but with no actuator moving for longer than a typical one needs to cross its range."""
    reach = np.where(domain.dynamic, domain.rate, 0) * np.median(_crossing_s(domain))
    return np.clip(wanted, start - reach, start + reach)


def _crossing_s(domain: Domain) -> Floats:
    return (domain.upper - domain.lower)[domain.dynamic] / domain.rate[domain.dynamic]


def _hops(domain: Domain, start: Floats, end: Floats, known: Floats) -> list[Floats]:
    """The known settings between the two. A hop costs the cube of its length, which favours many short ones."""
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial.distance import cdist

    nodes, crossing_s = np.vstack([start, end, known]), _crossing_s(domain)
    scaled = domain.to_unit(nodes) * np.maximum(crossing_s / np.median(crossing_s), 1)
    _, towards_end = dijkstra(cdist(scaled, scaled) ** 3 + 1e-6, indices=1, return_predecessors=True)
    hops, node = [], towards_end[0]
    while node > 1:
        hops.append(nodes[node])
        node = towards_end[node]
    return hops
