"""The confirming tour. The cells still to come make up for whatever the earlier ones showed."""

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bench, Bools, EngineMap, Floats, Ints, Points
from kennfeld_plugins.learning.accounts import Accounts
from kennfeld_plugins.learning.knowledge import Knowledge
from kennfeld_plugins.learning.optimiser import improve
from kennfeld_plugins.learning.revision import revise
from kennfeld_plugins.learning.safety import Margins
from kennfeld_plugins.learning.search import Search
from kennfeld_plugins.learning.trimming import trimmers
from kennfeld_plugins.learning.visit import Finding, NoTimeLeft, Visit, on_breakpoint

KEY = "guided.first_tour_s"
STAGES = 6
"""A whole tour pauses about this often to learn, and to plan the rest anew."""
MOST_FAILURES = 5
MOST_REVISIONS = 6


@attrs.define(eq=False)
class Tour:
    """The state of the tour.

    Attributes:
        findings: The last of each cell that was visited.
        read: The cells whose last finding stands as their confirming reading.
        failures: How often a visit to each cell has failed.
        setbacks: Measurand to how much further each cell keeps from its edges, in levels.
        probed: The cells beyond the envelope that were approached on the engine.
    """

    known: Knowledge
    bench: Bench
    rng: Generator
    knobs: Ints
    read: Bools
    failures: Ints
    probed: Bools
    findings: dict[int, Finding] = attrs.field(factory=dict)
    setbacks: dict[str, Floats] = attrs.field(factory=dict)

    @classmethod
    def of(cls, known: Knowledge, bench: Bench, rng: Generator) -> "Tour":
        """A tour that has not begun."""
        cells = len(known.draft.unit)
        knobs = trimmers(known.aims, known.model, known.draft.unit)
        return cls(known, bench, rng, knobs, np.zeros(cells, bool), np.zeros(cells, np.intp), np.zeros(cells, bool))

    def run(self) -> EngineMap:
        """Confirm every cell that the engine can reach, or as many as there is time for."""
        if self._adopt_readings():
            self._revise(thrifty=False, only_faults=False)
        for revision in range(MOST_REVISIONS + 1):
            while self._plan().any():
                if not self._stage():
                    return self._map()
            if revision == MOST_REVISIONS or not self._revise(thrifty=True, only_faults=revision > 0):
                break
        return self._map()

    @property
    def _accounts(self) -> Accounts:
        return Accounts.of(self.known, self.findings, self.read, self.knobs)

    @property
    def _given_up(self) -> Bools:
        return (self.failures >= MOST_FAILURES) & ~self.read

    @property
    def _waiting(self) -> Bools:
        """The cells to read, and those beyond the envelope that are yet to be shown so."""
        draft = self.known.draft
        unproven = draft.frontier(self.known.aims) & draft.short & ~self.probed
        return np.asarray(~self.read & ~self._given_up & (~draft.left_out | unproven))

    def _redraft(self, **changes: Floats | Bools) -> None:
        self.known = attrs.evolve(self.known, draft=attrs.evolve(self.known.draft, **changes))

    def _adopt_readings(self) -> bool:
        """Take over the readings that already fit a cell: from earlier runs, phases and attempts."""
        aims, readings, study = self.known.aims, self.known.state.readings, self.known.aims.study
        cells = study.grid.locate(readings[study.map.speed], readings[study.map.torque])
        settings = readings.matrix(study.actuators)
        unit = aims.unit(settings)
        fits = (
            (cells >= 0)
            & (on_breakpoint(aims, readings, cells) <= 1)
            & (aims.phase.snap(settings) == settings).all(axis=1)
        )
        fits &= ((unit >= aims.lower[cells] - 1e-9) & (unit <= aims.upper[cells] + 1e-9)).all(axis=1)
        # Those taken before any setting was chosen, such as a baseline's, confirm nothing.
        first_s = self.known.state.memory.setdefault(KEY, 3600 * self.known.state.bench_hours)
        fits &= (readings.time_s <= 0) | (readings.time_s > first_s + study.bench.sample_s / 2)
        for row in np.flatnonzero(fits):
            reading = readings.take([row])
            values = {name: float(reading[name][0]) for name in reading.columns}
            errors = {name: float(reading.error(name)[0]) for name in reading.columns}
            self._record(int(cells[row]), Finding(unit=unit[row], values=values, errors=errors, reading=reading))
        return bool(fits.any())

    def _record(self, cell: int, finding: Finding) -> None:
        self.findings[cell], self.read[cell] = finding, finding.reading is not None
        draft = self.known.draft
        unit = np.where((np.arange(len(self.read)) == cell)[:, None], finding.unit, draft.unit)
        self._redraft(unit=unit, left_out=draft.left_out & ~self.read, short=draft.short & ~self.read)

    def _search(self, accounts: Accounts, kept: Bools) -> Search:
        """A search in which the ``kept`` cells stay. One that keeps failing is drawn to a neighbour that held."""
        search, unit = accounts.search, self.known.draft.unit
        lower, upper = (np.where(kept[:, None], unit, end) for end in (search.lower, search.upper))
        free = ~self.known.aims.pinned & ~np.isin(np.arange(unit.shape[1]), self.knobs)
        for cell in np.flatnonzero((self.failures >= 3) & ~kept) if self.read.any() else ():
            good = unit[self._nearest_read(cell)]
            room = np.abs(unit[cell] - good) * (0.5 if self.failures[cell] == 3 else 0.0) + 1e-4
            narrow = np.clip([good - room, good + room], lower[cell], upper[cell])
            lower[cell], upper[cell] = np.where(free, narrow, [lower[cell], upper[cell]])
        return attrs.evolve(search, lower=lower, upper=upper, setbacks=self.setbacks, abandoned=self._given_up)

    def _nearest_read(self, cell: int) -> int:
        return int(self.known.aims.stand_ins(self.read & (np.arange(len(self.read)) != cell))[cell])

    def _plan(self) -> Bools:
        """Optimise the cells that are not read yet; returns those waiting for a visit."""
        if not self.read.all():
            accounts = self._accounts
            search = attrs.evolve(self._search(accounts, self.read), reserve=accounts.reserve(self.read))
            draft = improve(search, self.known.draft, 8, 0.08)
            heavy = self.known.stakes @ ~self.read > 0.3  # A few cells say little of what a limit costs.
            self.known = attrs.evolve(
                self.known, draft=draft if heavy else attrs.evolve(draft, prices=self.known.draft.prices)
            )
        return self._waiting

    def _revise(self, *, thrifty: bool, only_faults: bool) -> bool:
        """Reopen the cells that should change. Returns whether anything is left to do."""
        accounts, draft = self._accounts, self.known.draft
        stranded = draft.left_out & ~draft.short & ~self._given_up
        if only_faults and not (accounts.unsound.any() or (accounts.excess > 0).any() or stranded.any()):
            return False
        search = self._search(accounts, np.zeros_like(self.read))
        best, again = revise(accounts, search, thrifty=thrifty, only_faults=only_faults)
        aims, state = self.known.aims, self.known.state
        if thrifty and 3 * aims.reading_s * again.sum() > 3600 * state.hours_left and (accounts.excess <= 0).all():
            return False
        self.read &= ~again
        unit = np.where(self.read[:, None], draft.unit, best.unit)
        self._redraft(unit=unit, left_out=best.left_out & ~self.read, short=best.short & ~self.read, prices=best.prices)
        if again.any():
            state.note(f"Revising {again.sum()} confirmed cells.", excess=(accounts.excess / len(again)).tolist())
        return bool(self._waiting.any())

    def _stage(self) -> bool:
        """Visit the next cells, then learn from them. Returns False when the time is up."""
        known, accounts = self.known, self._accounts
        state, shape, average_s = known.state, known.aims.study.grid.shape, accounts.average_s
        visits, failed = max(12, len(self.read) // STAGES + 1), list[int]()
        for number, cell in enumerate(self._route()):
            if number >= visits or len(failed) >= 3:
                break
            if any(
                np.abs(np.subtract(*np.transpose(np.unravel_index([cell, other], shape)))).max() <= 1
                for other in failed
            ):
                continue
            unit, aims = self._goal(cell), known.aims
            if failed and aims.travel_s(unit, known.draft.unit[failed[0]]) > 6 * aims.reading_s:
                break  # Coming back would take too long.
            accuracy = accounts.accuracy(cell)
            visit = Visit(
                known=known, bench=self.bench, cell=cell, knobs=self.knobs, average_s=average_s[cell], accuracy=accuracy
            )
            try:
                failed += [] if self._visit(visit, unit) else [cell]
            except NoTimeLeft:
                return False
        self.known = self.known.relearnt(self.rng, quick=True)
        state.note(f"{self.read.sum()} cells confirmed, {self._waiting.sum()} to go.")
        return True

    def _goal(self, cell: int) -> Floats:
        """The cell's setting. Beyond the envelope it stays a little short, and spares the slow actuators."""
        aims, draft = self.known.aims, self.known.draft
        if not draft.left_out[cell]:
            return np.asarray(draft.unit[cell])
        inner = draft.unit[aims.stand_ins(~draft.left_out)[cell]]
        reach = np.where(aims.pinned, np.inf, 5 * aims.reading_s / np.maximum(aims.crossing_s, 1e-9))
        return np.asarray(inner + np.clip(np.where(aims.pinned, 1, 0.8) * (draft.unit[cell] - inner), -reach, reach))

    def _route(self) -> list[int]:
        """The waiting cells in the order of least travel. If time is short, those with the least stake come last."""
        aims, state, cells = self.known.aims, self.known.state, np.flatnonzero(self._waiting)
        cells = cells[np.argsort(-self.known.stakes[cells], kind="stable")]
        settings = aims.settings(np.array([self._goal(cell) for cell in cells]))
        while True:
            order = aims.phase.tour(state.position, settings)
            path = np.vstack([state.position, settings[order]])
            seconds = aims.phase.travel_s(path[:-1], path[1:]).sum() + len(order) * aims.reading_s
            if seconds <= 3600 * state.hours_left or len(order) == 1:
                return [int(cell) for cell in cells[order]]
            settings = settings[: len(order) * 4 // 5]

    def _visit(self, visit: Visit, unit: Floats) -> bool:
        """Returns False if the plan has to change before the tour goes on."""
        cell = visit.cell
        if self.known.draft.left_out[cell]:
            if finding := visit.probe(unit):
                self.findings[cell] = finding
            else:
                self._withdraw(visit)
            self.probed[cell] = True
            return True
        if finding := visit.confirm(unit):
            self._record(cell, finding)
        else:
            self._set_back(cell, visit.stopped_by)
            self._withdraw(visit)
        self.failures[cell] += not self.read[cell]
        return bool(self.read[cell])

    def _withdraw(self, visit: Visit) -> None:
        """Leave the edge that was met, so that the next visit does not fail for this one's sake."""
        aims, state = self.known.aims, self.known.state
        refuge = aims.unit(aims.study.domain.safe)
        if self.read.any() and self.failures[visit.cell] % 2:  # Come by another way each time.
            refuge = self.known.draft.unit[self._nearest_read(visit.cell)]
        for _ in range(3):
            here = aims.unit(state.position)
            reach = np.minimum(aims.reading_s / np.maximum(aims.crossing_s, 1e-9), 0.3)
            if visit.ramp(np.clip(refuge, here - reach, here + reach)):
                return

    def _set_back(self, cell: int, name: str | None) -> None:
        """Make the edge that was met, or the nearest, push this cell away."""
        model, unit = self.known.model, self.known.draft.unit
        beyond = Margins.at(model, unit, {}, self.setbacks).beyond(unit)[:, 1, cell]
        rows = [row for row, edge in enumerate(model.edges) if name in (edge.name, None)]
        if rows:
            row = max(rows, key=lambda row: beyond[row])
            setbacks = self.setbacks.setdefault(model.edges[row].name, np.zeros(len(unit)))
            setbacks[cell] += np.clip(-beyond[row], 0, 0.3) + 0.05 * 2.0 ** self.failures[cell]

    def _map(self) -> EngineMap:
        """The readings, predictions where time ran out, and the cells shown to be beyond the envelope."""
        known, study, draft = self.known.remembered(), self.known.aims.study, self.known.draft
        left_out = (draft.left_out | self._given_up) & ~self.read
        unproven = (draft.frontier(known.aims) & ~self.probed & ~self._given_up).reshape(study.grid.shape).any(axis=1)
        beyond = (draft.short | self._given_up) & left_out & ~np.repeat(unproven, study.grid.shape[1])
        known.state.mark_unreachable(beyond | ~known.aims.possible)
        engine_map = attrs.evolve(EngineMap.blank(study.grid, study.channels), unreachable=known.state.unreachable)
        engine_map = engine_map.with_cells(
            np.flatnonzero(~left_out), draft.points(known.aims, known.model).take(~left_out)
        )
        readings = [reading for cell in np.flatnonzero(self.read) if (reading := self.findings[cell].reading)]
        return engine_map.with_cells(np.flatnonzero(self.read), Points.concat(readings)) if readings else engine_map
