"""What has happened to each cell on the tour, and the map that comes of it."""

import attrs
import numpy as np

from kennfeld import Bools, EngineMap, Floats, Ints, Points
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.margins import FIRM
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.strategies.guided.confirmation.glance import Glance
from kennfeld_plugins.strategies.guided.confirmation.visit import Finding
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.memory import recall, remember
from kennfeld_plugins.strategies.guided.tuning import TUNING

MOST_SLACK_TAKEN = 0.3
"""A cell that meets a limit gives up the slack that the models saw there, but no more than this. Scaled."""
LEAST_ROOM = 1e-4
ROUNDING = 1e-9


class Logbook:
    """A line for each cell.

    Attributes:
        findings: The last of each cell that was visited.
        proven: The last that fitted.
        read: The cells whose last finding stands as their reading.
        failures: How often a visit has failed.
        refused: The cells whose last visit ended at a limit.
        probed: The cells beyond the envelope that were tried for on the engine.
        setbacks: See `MapProblem`.
    """

    def __init__(self, space: MapSpace) -> None:
        self._space = space
        self.findings: dict[int, Finding] = {}
        self.proven: dict[int, Finding] = {}
        self.read = np.zeros(space.cells, bool)
        self.refused = np.zeros(space.cells, bool)
        self.probed = np.zeros(space.cells, bool)
        self.failures: Ints = np.zeros(space.cells, np.intp)
        self.setbacks: dict[str, Floats] = {}

    @property
    def out_of_tries(self) -> Bools:
        """The cells that have failed too often to be visited again."""
        return self.failures >= TUNING.most_failures

    @property
    def given_up(self) -> Bools:
        """Those of them that have no reading."""
        return self.out_of_tries & ~self.read

    def waiting(self, draft: Draft) -> Bools:
        """The cells to read, and those beyond the envelope that are yet to be shown so."""
        unproven = draft.frontier(self._space) & draft.out_of_reach & ~self.probed
        return np.asarray(~self.read & ~self.given_up & (draft.filled | unproven))

    def adopt_readings(self, known: Knowledge) -> None:
        """Take over the readings that already fit a cell: from earlier runs, phases and attempts."""
        state, space, study = known.state, self._space, known.state.study
        first_tour = recall(state, "first_tour") or {"time_s": 3600 * state.bench_hours + study.bench.sample_s / 2}
        remember(state, "first_tour", first_tour)
        # Those of this run from before any setting was chosen, such as a baseline's, confirm nothing.
        readings = state.readings.take(~(state.readings.time_s <= first_tour["time_s"]))
        if state.verdict:
            readings = Points.concat([readings, state.map.points.take(state.map.confirmed)])
            self.probed |= state.map.unreachable
        cells = study.grid.locate(readings[study.map.speed], readings[study.map.torque])
        unit = space.unit(readings.matrix(study.actuators))
        allowed = ((unit >= space.lower[cells] - ROUNDING) & (unit <= space.upper[cells] + ROUNDING)).all(axis=1)
        for row in np.flatnonzero((cells >= 0) & allowed & space.fits(readings, cells, share=1.0)):
            reading = readings.take([row])
            self.enter(int(cells[row]), Finding(_as_glance(unit[row], reading), reading, fits=True), last_try=False)

    def enter(self, cell: int, finding: Finding, *, last_try: bool) -> None:
        """Enter a visit that met no limit. In the end a reading stands even if it misses: the verdict will say so."""
        self.findings[cell] = finding
        self.refused[cell] = False
        if finding.fits:
            self.proven[cell] = finding
        else:
            self.failures[cell] += TUNING.most_failures if last_try else 2
        self.read[cell] = finding.fits or (finding.reading is not None and self.out_of_tries[cell])

    def enter_refusal(self, known: Knowledge, cell: int, name: str | None) -> None:
        """Enter a visit that met a limit. That end of a range, or else the nearest, will push the cell away."""
        unit, ends = known.draft.unit, known.models.range_ends
        missed_by = attrs.evolve(known.problem, setbacks=self.setbacks).margins(unit).missed_by(unit)[:, FIRM, cell]
        suspects = [row for row, end in enumerate(ends) if name in (end.name, None)]
        if suspects:
            nearest = max(suspects, key=lambda row: missed_by[row])
            setbacks = self.setbacks.setdefault(ends[nearest].name, np.zeros(len(unit)))
            slack = np.clip(-missed_by[nearest], 0, MOST_SLACK_TAKEN)
            setbacks[cell] += slack + TUNING.setback * 2 ** self.failures[cell]
        self.failures[cell] += 1
        self.refused[cell] = True

    def reopen(self, cells: Bools, *, unsound: Bools) -> None:
        """Have these cells read again. A reading that was found ``unsound`` is nothing to fall back on."""
        self.read &= ~cells
        self.proven = {cell: finding for cell, finding in self.proven.items() if not (cells & unsound)[cell]}

    def refuge(self, cell: int) -> Floats:
        """The setting of the nearest other cell that was read; the safe point if there is none."""
        others = self.read & (np.arange(len(self.read)) != cell)
        return self.findings[int(self._space.stand_ins(others)[cell])].glance.unit if others.any() else self._space.safe

    def with_readings(self, draft: Draft) -> Draft:
        """``draft`` with the settings that were read."""
        unit = draft.unit.copy()
        for cell in np.flatnonzero(self.read).tolist():
            unit[cell] = self.findings[cell].glance.unit
        left_out, out_of_reach = draft.left_out & ~self.read, draft.out_of_reach & ~self.read
        return attrs.evolve(draft, unit=unit, left_out=left_out, out_of_reach=out_of_reach)

    def with_failures(self, problem: MapProblem, unit: Floats) -> MapProblem:
        """``problem`` with what the failures have taught. A cell that keeps failing is drawn to one that held."""
        box = np.array([problem.lower, problem.upper])
        free = self._space.movable & ~problem.trimmer.is_trimmed
        for cell in np.flatnonzero((self.failures >= TUNING.failures_until_drawn_in) & self.refused).tolist():
            refuge = self.refuge(cell)
            first_time = self.failures[cell] == TUNING.failures_until_drawn_in
            room = LEAST_ROOM + (np.abs(unit[cell] - refuge) / 2 if first_time else 0.0)
            box[:, cell] = np.where(free, np.clip([refuge - room, refuge + room], *box[:, cell]), box[:, cell])
        return attrs.evolve(problem, lower=box[0], upper=box[1], setbacks=self.setbacks, abandoned=self.given_up)

    def engine_map(self, known: Knowledge) -> EngineMap:
        """The readings, predictions where there is none yet, and the cells shown to be beyond the envelope."""
        space, study = self._space, known.state.study
        draft = self.with_readings(known.draft)
        left_out = draft.left_out | self.given_up
        # A cell that was read once is not beyond the envelope, whatever became of it later.
        findings = {cell: finding for cell, finding in self.proven.items() if left_out[cell]}
        findings |= {cell: self.findings[cell] for cell in np.flatnonzero(self.read).tolist()}
        readings = {cell: finding.reading for cell, finding in findings.items() if finding.reading is not None}
        beyond = np.where(self.given_up, self.refused, draft.out_of_reach) | ~space.possible
        untried = space.whole_speeds(self.waiting(draft) & left_out)
        engine_map = attrs.evolve(EngineMap.blank(study.grid, study.channels), unreachable=beyond & ~untried)
        predicted = known.models.points(space.settings(draft.unit[~left_out]))
        engine_map = engine_map.with_cells(np.flatnonzero(~left_out), predicted)
        return engine_map.with_cells(list(readings), Points.concat(list(readings.values()))) if readings else engine_map


def _as_glance(unit: Floats, reading: Points) -> Glance:
    values = {name: float(reading[name][0]) for name in reading.columns}
    errors = {name: float(reading.error(name)[0]) for name in reading.columns}
    return Glance(unit=unit, values=values, errors=errors)
