"""The confirming tour, and what a map that fails it teaches the next selection."""

import numpy as np

from kennfeld.bench.guard import Guard
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.state import LiveState
from kennfeld.records.arrays import Floats
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin
from kennfeld.selection.placement import place
from kennfeld.selection.verdict import total_result
from kennfeld.study.schema import Study

LONGER = (2, 6)
"""Multiples of ``average_s`` for reading again where only the uncertainty keeps a cell from counting."""


def has_a_chance(state: LiveState) -> bool:
    """Whether a map that the solver could not fit into the limits is near enough to be worth a tour."""
    totals = [(total_result(state.study, limit.total, limit.seconds, state.map), limit) for limit in state.limits]
    return all(total.value <= limit.bound + 0.05 * abs(limit.bound) for total, limit in totals)


def tour(state: LiveState, guard: Guard, ledger: Ledger) -> None:
    """Read every filled cell that has no confirming reading. One that cannot be read within the limits is emptied."""
    ledger.map = state.adopt(ledger.map)
    domain, settings = state.study.domain, ledger.map.points.matrix(state.study.actuators)
    waiting = np.flatnonzero(ledger.map.filled & ~ledger.map.confirmed)
    blocked = [
        c for c in waiting[domain.tour(state.position, settings[waiting])] if not _read(state, guard, settings[c], c)
    ]
    for cell in blocked:
        # The straight way there may have been the trouble, so come from the most similar setting that works.
        known = np.vstack([domain.safe, settings[state.adopt(ledger.map).confirmed]])
        distance = np.linalg.norm(domain.to_unit(known) - domain.to_unit(settings[cell]), axis=1)
        if guard.sweep(known[np.argmin(distance)], cautious=False).stopped_by:
            guard.sweep(domain.safe, cautious=False)
        if not _read(state, guard, settings[cell], cell):
            ledger.map = ledger.map.without_cells(cell)


def _read(state: LiveState, guard: Guard, setting: Floats, cell: int) -> bool:
    if guard.read_steady(setting) is None:
        return False
    for multiple in LONGER:
        reading = state.readings.take(slice(-1, None))
        if place(state.goal, reading)[0] == cell or place(state.goal, reading, sigmas=1.0)[0] != cell:
            break
        if (
            guard.read_steady(
                setting, average_s=multiple * max(state.study.bench.average_s, 5 * state.study.bench.sample_s)
            )
            is None
        ):
            return False
    return True


def learn_from(state: LiveState, ledger: Ledger, claimed: EngineMap) -> None:
    """Make the next selection allow for how much the sweeps flattered, and for the readings' uncertainty."""
    swept = ledger.map.confirmed & claimed.filled & (claimed.points.origin != Origin.STEADY)
    for limit in state.limits:
        total = total_result(state.study, limit.total, limit.seconds, ledger.map)
        before, after = (limit.seconds[swept] @ limit.total.rate(m.points)[swept] for m in (claimed, ledger.map))
        optimism = ledger.optimism.get(limit.name, 0.0)
        if before > 0 and not total.holds:
            ledger.optimism[limit.name] = float(np.clip(after / before - 1, optimism, optimism + 0.25))
        ledger.reserve[limit.name] = 1.1 * total.uncertainty + 0.001 * ledger.attempt * abs(limit.bound) * (
            not total.holds
        )


def tour_hours(study: Study) -> float:
    """Roughly one tour of a map: each cell's reading, and the travel between neighbours at half their steps."""
    domain, bench = study.domain, study.bench
    change = np.minimum(domain.step, 2 * (domain.upper - domain.lower) / max(study.grid.shape)) / 2
    travel_s = float(domain.travel_s(np.zeros_like(change), change))
    return study.grid.size * (bench.settle_s + bench.average_s + travel_s) / 3600
