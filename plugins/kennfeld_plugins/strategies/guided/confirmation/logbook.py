"""What has happened to each cell on the tour, and the map that comes of it."""

import attrs
import numpy as np

from kennfeld import Bools, EngineMap, Floats, Ints, Points
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.safety import Margins
from kennfeld_plugins.map_optimiser.search import Search
from kennfeld_plugins.strategies.guided.confirmation.finding import Finding, on_breakpoint
from kennfeld_plugins.strategies.guided.knowledge import Knowledge, recall, remember

MOST_FAILURES = 5


class Logbook:
    """A line for each cell.

    Attributes:
        findings: The last of each cell that was visited.
        proven: The last that fitted.
        read: The cells whose last finding stands as their reading.
        failures: How often a visit has failed.
        refused: The cells whose last visit ended at a limit.
        probed: The cells beyond the envelope that were tried for on the engine.
        setbacks: Measurand to how much further each cell keeps from its edges, in levels.
    """

    def __init__(self, cells: int) -> None:
        self.findings: dict[int, Finding] = {}
        self.proven: dict[int, Finding] = {}
        self.read, self.refused, self.probed = np.zeros((3, cells), bool)
        self.failures: Ints = np.zeros(cells, np.intp)
        self.setbacks: dict[str, Floats] = {}

    @property
    def given_up(self) -> Bools:
        """The cells that have failed too often."""
        return np.asarray((self.failures >= MOST_FAILURES) & ~self.read)

    def waiting(self, aims: Aims, draft: Draft) -> Bools:
        """The cells to read, and those beyond the envelope that are yet to be shown so."""
        unproven = draft.frontier(aims) & draft.short & ~self.probed
        return np.asarray(~self.read & ~self.given_up & (~draft.left_out | unproven))

    def adopt(self, known: Knowledge) -> None:
        """Take over the readings that already fit a cell: from earlier runs, phases and attempts."""
        state, aims, study = known.state, known.aims, known.aims.study
        readings = state.readings
        cells = study.grid.locate(readings[study.map.speed], readings[study.map.torque])
        unit = aims.unit(readings.matrix(study.actuators))
        inside = ((unit >= aims.lower[cells] - 1e-9) & (unit <= aims.upper[cells] + 1e-9)).all(axis=1)
        # Those of this run from before any setting was chosen, such as a baseline's, confirm nothing.
        first = recall(state, "first_tour") or {"time_s": 3600 * state.bench_hours + study.bench.sample_s / 2}
        remember(state, "first_tour", first)
        counted = np.isnan(readings.time_s) | (readings.time_s > first["time_s"])
        for row in np.flatnonzero((cells >= 0) & (on_breakpoint(aims, readings, cells) <= 1) & inside & counted):
            self.enter(int(cells[row]), Finding.read_before(aims, readings.take([row])), last_try=False)

    def enter(self, cell: int, finding: Finding, *, last_try: bool) -> None:
        """Enter a visit that met no limit. In the end a reading stands even if it misses: the verdict will say so."""
        self.findings[cell], self.refused[cell] = finding, False
        if finding.fits:
            self.proven[cell] = finding
        else:
            self.failures[cell] += MOST_FAILURES if last_try else 2
        self.read[cell] = finding.fits or (finding.reading is not None and self.failures[cell] >= MOST_FAILURES)

    def enter_refusal(self, known: Knowledge, cell: int, name: str | None) -> None:
        """Enter a visit that met a limit. That edge, or else the nearest, will push the cell away."""
        model, unit = known.model, known.draft.unit
        beyond = Margins.at(model, unit, {}, self.setbacks).beyond(unit)[:, 1, cell]
        if rows := [row for row, edge in enumerate(model.edges) if name in (edge.name, None)]:
            row = max(rows, key=lambda row: beyond[row])
            setbacks = self.setbacks.setdefault(model.edges[row].name, np.zeros(len(unit)))
            setbacks[cell] += np.clip(-beyond[row], 0, 0.3) + 0.05 * 2.0 ** self.failures[cell]
        self.failures[cell], self.refused[cell] = self.failures[cell] + 1, True

    def refuge(self, aims: Aims, cell: int) -> Floats:
        """The setting of the nearest other cell that was read; the safe point if there is none."""
        others = self.read & (np.arange(len(self.read)) != cell)
        return self.findings[int(aims.stand_ins(others)[cell])].unit if others.any() else aims.safe

    def drafted(self, draft: Draft) -> Draft:
        """``draft`` with the settings that were read."""
        unit = draft.unit.copy()
        for cell in np.flatnonzero(self.read).tolist():
            unit[cell] = self.findings[cell].unit
        return attrs.evolve(draft, unit=unit, left_out=draft.left_out & ~self.read, short=draft.short & ~self.read)

    def terms(self, known: Knowledge, search: Search, kept: Bools) -> Search:
        """``search`` with the ``kept`` cells fixed. One that keeps failing is drawn to a neighbour that held."""
        aims, unit = known.aims, known.draft.unit
        box = np.where(kept[:, None], unit, [search.lower, search.upper])
        free = ~aims.pinned & ~np.isin(np.arange(unit.shape[1]), known.knobs)
        for cell in np.flatnonzero((self.failures >= 3) & self.refused & ~kept).tolist():
            good = self.refuge(aims, cell)
            room = np.abs(unit[cell] - good) * (0.5 if self.failures[cell] == 3 else 0.0) + 1e-4
            box[:, cell] = np.where(free, np.clip([good - room, good + room], *box[:, cell]), box[:, cell])
        return attrs.evolve(search, lower=box[0], upper=box[1], setbacks=self.setbacks, abandoned=self.given_up)

    def engine_map(self, known: Knowledge) -> EngineMap:
        """The readings, predictions where time ran out, and the cells shown to be beyond the envelope."""
        aims, study, draft = known.aims, known.aims.study, self.drafted(known.draft)
        left_out = draft.left_out | self.given_up
        # A cell that was read once is not beyond the envelope, whatever became of it later.
        readings = {cell: finding.reading for cell, finding in self.proven.items() if left_out[cell]}
        readings |= {cell: self.findings[cell].reading for cell in np.flatnonzero(self.read).tolist()}
        beyond = np.where(self.given_up, self.refused, draft.short) | ~aims.possible
        untried = (self.waiting(aims, draft) & left_out).reshape(study.grid.shape).any(axis=1)
        beyond &= ~np.repeat(untried, study.grid.shape[1]) & ~np.isin(np.arange(len(beyond)), list(readings))
        engine_map = attrs.evolve(EngineMap.blank(study.grid, study.channels), unreachable=beyond)
        engine_map = engine_map.with_cells(np.flatnonzero(~left_out), draft.points(aims, known.model).take(~left_out))
        rows = [reading for reading in readings.values() if reading is not None]
        return engine_map.with_cells(list(readings), Points.concat(rows)) if rows else engine_map
