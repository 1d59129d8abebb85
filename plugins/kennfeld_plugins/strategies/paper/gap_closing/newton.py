"""Section 4.6 of the paper: from the solver's map to a complete one."""

import attrs
import numpy as np
from attrs.validators import ge
from numpy.random import Generator

from kennfeld import Bench, Bools, EngineMap, Ints, Origin, Points, State, hookimpl
from kennfeld_plugins.strategies.paper.gap_closing.drivable import Drivability
from kennfeld_plugins.strategies.paper.gap_closing.envelope import beyond_reach, mark_unreachable, still_unreachable
from kennfeld_plugins.strategies.paper.gap_closing.hunt import Hunter


@attrs.frozen(kw_only=True, eq=False)
class NewtonGapCloser:
    """Fill the holes by Newton steps on a local model, and by random measurements where those stall.

    One tour reads every cell at steady state and trims it into place. Where a hole's neighbours leave it no setting
    within the steps, they are given up and found anew. A cell above or below all others of its speed is unreachable
    when a search that ignores the neighbours, from the nearest measured settings, falls short of it.

    Attributes:
        tries: The most settings that one search measures; three times as many once it has come close.
        passes: The most tours. Each after the first visits only the cells that were given up or disturbed.
    """

    tries: int = attrs.field(default=8, validator=ge(1))
    passes: int = attrs.field(default=6, validator=ge(1))

    @hookimpl
    def close_gaps(self, state: State, bench: Bench, rng: Generator) -> EngineMap:
        if not len(state.data) + len(state.readings) or not state.study.domain.dynamic.any():
            return state.map
        work = _Work(state, Hunter(state, bench, rng), self.tries)
        for _ in range(self.passes):
            work.make_room()
            work.plan_holes()
            work.tour()
            if not work.push_holes() and not work.unread():
                break
        return work.result()


class _Work:
    """A map in the making.

    Attributes:
        plan: The setting of each cell, NaN where there is none.
        starts: Where each cell's search begins: the setting that it last had, or NaN.
        readings: Cell to its reading, for the cells that are done.
        pinned: Cells that were found without regard to their neighbours, which have to give way.
        hopeless: Cells that even such a search missed.
    """

    def __init__(self, state: State, hunter: Hunter, tries: int) -> None:
        self.state, self.study, self.hunter, self.tries = state, state.study, hunter, tries
        self.steps = Drivability(self.study.domain, self.study.grid.neighbours)
        points, size = state.map.points, self.study.grid.size
        self.plan = self.study.domain.snap(points.matrix(self.study.actuators))
        self.starts = self.plan.copy()
        # A map that ignores the limits is not worth a tour: only its holes are, for what they show of the envelope.
        done = state.map.filled & ((points.origin == Origin.STEADY) | (not state.feasible))
        self.readings = {cell: points.take(cell) for cell in np.flatnonzero(done).tolist()}
        self.unreachable = still_unreachable(state)
        self.pinned, self.hopeless = np.zeros(size, bool), np.zeros(size, bool)

    @property
    def holes(self) -> Bools:
        return np.isnan(self.plan[:, 0]) & ~self.unreachable & ~self.hopeless

    @property
    def absent(self) -> Bools:
        return self.unreachable | self.hopeless

    def make_room(self) -> None:
        """Give up the least used of the cells that leave some hole no setting within the steps."""
        worth = self.state.weights / self.state.weights.max() + 2.0 * self.pinned
        worth += sum(limit.seconds > 0 for limit in self.state.limits) > 0
        for cell in np.flatnonzero(self.steps.release(self.plan, self.absent, worth)).tolist():
            self._settle(cell, None)

    def plan_holes(self) -> None:
        """Give each hole the setting that its model proposes, those next to filled cells first."""
        self.hunter.refresh()
        waiting, pairs = self.holes, self.study.grid.neighbours
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        while waiting.any():
            beside = pairs[waiting[pairs[:, 0]] & ~np.isnan(self.plan[pairs[:, 1], 0])]
            cell = int(np.argmax(np.bincount(beside[:, 0], minlength=len(waiting)) + waiting))
            around, waiting[cell] = beside[beside[:, 0] == cell, 1], False
            start = self.starts[cell]
            if np.isnan(start[0]):
                start = self.plan[around].mean(axis=0) if around.size else self.hunter.nearest(cell, 1)[0]
            setting, promising = self.hunter.propose(cell, start, self.steps.window(self.plan, self.absent, cell))
            if promising:
                self.plan[cell] = setting

    def unread(self) -> list[int]:
        """The planned cells without a reading that confirms them. Only the last one taken in a cell can."""
        readings, study = self.state.readings, self.study
        located = study.grid.locate(readings[study.map.speed], readings[study.map.torque])
        last = dict(zip(located.tolist(), readings.matrix(study.actuators), strict=True))
        return [
            cell
            for cell in np.flatnonzero(~np.isnan(self.plan[:, 0])).tolist()
            if cell not in self.readings
            or (self.state.feasible and not np.array_equal(last.get(cell, ()), self.plan[cell]))
        ]

    def tour(self) -> None:
        """Read the unread cells, and trim them into place."""
        cells = self.unread()
        self.state.note(
            f"Reading {len(cells)} cells at steady state; {int(self.holes.sum())} more have no setting yet."
        )
        for stop in self.study.domain.tour(self.state.position, self.plan[cells]) if cells else ():
            cell = cells[stop]
            window = self.steps.window(self.plan, self.absent, cell)
            self._settle(cell, self.hunter.hunt(cell, self.plan[cell], window, self.tries))

    def push_holes(self) -> bool:
        """Search for the remaining holes without regard to their neighbours. True if one was found."""
        self.hunter.refresh()
        before = self.holes
        while (cells := self._next_to_push()).size:
            starts = np.array([self.hunter.nearest(cell, 1)[0] for cell in cells])
            for stop in self.study.domain.tour(self.state.position, starts):
                self._push(int(cells[stop]))
            self.hunter.refresh()
        return bool((before & self.pinned).any() and self.steps.clashes(self.plan, self.absent).any())

    def result(self) -> EngineMap:
        """The map of the cells that are read and drivable."""
        self.make_room()
        mark_unreachable(self.state, self.unreachable)
        done = attrs.evolve(EngineMap.blank(self.study.grid, self.study.channels), unreachable=self.state.unreachable)
        if not self.readings:
            return done
        return done.with_cells(list(self.readings), Points.concat(list(self.readings.values())))

    def _next_to_push(self) -> Ints:
        """The holes next to a filled cell of their speed; where a speed has none, its middle hole."""
        shape = self.study.grid.shape
        holes, filled = self.holes.reshape(shape), ~np.isnan(self.plan[:, 0]).reshape(shape)
        beside = np.pad(filled, ((0, 0), (1, 1)))
        chosen = holes & (beside[:, :-2] | beside[:, 2:])
        for column in np.flatnonzero(holes.any(axis=1) & ~chosen.any(axis=1)):
            rows = np.flatnonzero(holes[column])
            chosen[column, rows[len(rows) // 2]] = True
        return np.flatnonzero(chosen)

    def _push(self, cell: int) -> None:
        if not self.holes[cell]:
            return
        reading = self.hunter.hunt_anywhere(cell, self.tries)
        if reading is not None:
            found = reading.matrix(self.study.actuators)[0]
            window = self.steps.window(np.where(self.pinned[:, None], self.plan, np.nan), self.absent, cell)
            if ((found < window[0]) | (found > window[1])).any():
                reading = self.hunter.hunt(cell, self.hunter.propose(cell, found, window)[0], window, self.tries)
        elif beyond := beyond_reach(self.state, cell, ~np.isnan(self.plan[:, 0])):
            self.unreachable[beyond] = True
            mark_unreachable(self.state, self.unreachable)
        self._settle(cell, reading)
        self.pinned[cell], self.hopeless[cell] = reading is not None, reading is None

    def _settle(self, cell: int, reading: Points | None) -> None:
        if reading is None:
            self.plan[cell] = np.nan
            self.readings.pop(cell, None)
        else:
            self.readings[cell] = reading
            self.plan[cell] = self.starts[cell] = reading.matrix(self.study.actuators)[0]
