"""Actuators whose tables have axes of their own. Their values in the cells are what the ECU interpolates.

The tables' entries are variables of the search beside the cells' settings, and constraints tie the two together.
"""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy import sparse

from kennfeld import Bools, Floats, TableAxes
from kennfeld_plugins.map_optimiser.bends import second_differences
from kennfeld_plugins.map_optimiser.constraints import cell_rows
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.map_optimiser.quadratic_program import ElasticRows, QuadraticProgram

PROBE = 1e-3
"""For a table's slope along its second axis, as a share of that axis."""
LEAST_STIFFNESS = 0.05
STIFFNESS_SHARE = 0.2
"""A table's own bends are charged too, so that entries which the cells hardly reach continue the others."""
DAMPING = 1e-3
SETTLING_TURNS = 3
"""Trimming moves a table's input, and the table's answer moves the torque. They are made in turn so often."""
LEAST_WEIGHT = 1e-6
MAIN_WEIGHT = 0.2
"""An entry has a part in a cell, or a main part, if its weight there is greater."""


@attrs.frozen(eq=False)
class Table:
    """One actuator's table. Its ``entries`` are flat, and in the unit interval like the actuator's settings."""

    problem: MapProblem
    name: str
    entries: Floats

    @classmethod
    def fitted(cls, problem: MapProblem, name: str, unit: Floats, cells: Bools) -> "Table":
        """The table that comes nearest to the settings of these cells."""
        blank = cls(problem, name, np.empty(0))
        space, (low, high) = problem.space, blank.axes.range
        values = low + (high - low) * unit[cells, blank.column]
        entries = blank.axes.fitted(space.study.grid.speed[cells], blank.inputs(unit)[cells], values)
        return attrs.evolve(blank, entries=(entries.ravel() - low) / (high - low))

    @property
    def axes(self) -> TableAxes:
        """Its breakpoints."""
        return self.problem.space.study.own_axes[self.name]

    @property
    def column(self) -> int:
        """Its actuator's."""
        return int(np.argmax(self.problem.space.names == self.name))

    def inputs(self, unit: Floats) -> Floats:
        """Where each cell lies on the second axis."""
        study, over = self.problem.space.study, self.axes.over
        if over == study.map.torque:
            return study.grid.torque
        if over in study.measurands:
            return self.problem.value(over, unit)
        return study.domain.from_unit(unit)[:, study.domain.names.index(over)]

    def weights(self, unit: Floats) -> Floats:
        """The part of each entry in each cell, shape (c, entries)."""
        return self.axes.weights(self.problem.space.study.grid.speed, self.inputs(unit))

    def values(self, unit: Floats, shift: float = 0.0) -> Floats:
        """What the ECU would set in each cell, with the inputs moved by ``shift``."""
        return self.axes.interpolate(self.entries, self.problem.space.study.grid.speed, self.inputs(unit) + shift)

    def slopes(self, unit: Floats) -> Floats:
        """The derivatives of `values` by the settings, shape (c, d)."""
        space, over = self.problem.space, self.axes.over
        study = space.study
        if over == study.map.torque:
            return np.zeros_like(unit)
        probe = PROBE * (np.ptp(self.axes.points) or 1.0)
        by_input = (self.values(unit, probe) - self.values(unit, -probe)) / (2 * probe)
        if over in study.measurands:
            return np.asarray(by_input[:, None] * self.problem.models[over].gradient(unit))
        return np.outer(by_input, (space.names == over) * np.ptp(study.actuators[over].range))

    def on_resolution(self) -> "Table":
        """With entries that the ECU can store."""
        space = self.problem.space
        settings = np.tile(space.safe, (len(self.entries), 1))
        settings[:, self.column] = self.entries
        return attrs.evolve(self, entries=space.snapped(settings)[:, self.column])

    def bend_hessian(self) -> sparse.csr_array:
        """The entries ``x`` are charged ``x @ hessian @ x / 2`` at a stiffness of 1."""
        bends = second_differences(self.axes.speed_points, self.axes.points)
        return sparse.csr_array(bends.T @ bends)


@attrs.frozen(eq=False)
class Tables:
    """All of a problem's."""

    problem: MapProblem
    tables: tuple[Table, ...]

    @classmethod
    def of(cls, problem: MapProblem, entries: Mapping[str, Floats], unit: Floats, filled: Bools) -> "Tables":
        """With these entries. A table that has none yet is fitted to the map ``unit``."""
        names = problem.space.names[problem.space.tabled & ~problem.trimmer.is_trimmed].tolist()
        cells = filled if filled.any() else ~filled
        tables = [
            Table(problem, name, entries[name]) if name in entries else Table.fitted(problem, name, unit, cells)
            for name in names
        ]
        return cls(problem, tuple(tables))

    def __bool__(self) -> bool:
        return bool(self.tables)

    @property
    def entries(self) -> dict[str, Floats]:
        """By actuator."""
        return {table.name: table.entries for table in self.tables}

    def moved(self, changes: Floats) -> "Tables":
        """With these changes to all entries, one table after the other."""
        ends = np.cumsum([len(table.entries) for table in self.tables], dtype=np.intp)
        own_changes = zip(self.tables, np.split(changes, ends), strict=False)
        return Tables(self.problem, tuple(attrs.evolve(old, entries=old.entries + own) for old, own in own_changes))

    def on_resolution(self) -> "Tables":
        """With entries that the ECU can store."""
        return Tables(self.problem, tuple(table.on_resolution() for table in self.tables))

    def looked_up(self, unit: Floats) -> Floats:
        """The map with each table's answer in its actuator's place. One table may be over another's actuator."""
        unit = unit.copy()
        for table in self.tables * len(self.tables):
            unit[:, table.column] = table.values(unit)
        return unit

    def settled(self, unit: Floats, cells: Bools) -> Floats:
        """The map with those of ``cells`` that may move both looked up and trimmed."""
        if not self:
            return unit
        cells = cells & self.problem.free.any(axis=1)
        settled = self.looked_up(unit)
        for _ in range(SETTLING_TURNS):
            settled = self.looked_up(self.problem.trimmed(settled, cells))
        return np.where(cells[:, None], settled, unit)

    def sharing_entries(self, unit: Floats, cells: Bools) -> Bools:
        """``cells``, and the others that change with the entries that have a main part in them."""
        sharing = cells.copy()
        for table in self.tables:
            weights = table.weights(unit)
            main = (weights[cells] > MAIN_WEIGHT).any(axis=0)
            sharing |= (weights[:, main] > LEAST_WEIGHT).any(axis=1)
        return sharing

    def extended(
        self, program: QuadraticProgram, unit: Floats, filled: Bools, costs: Floats, *, reach: float, stiffness: float
    ) -> QuadraticProgram:
        """A program over the cells' moves, with the entries' moves after them.

        An entry that has a part in a cell that must stay, stays too. ``costs`` are for leaving a table, by cell.
        """
        staying = filled & ~self.problem.free.any(axis=1)
        following = np.flatnonzero(filled & ~staying)
        for table in self.tables:
            weights = table.weights(unit)
            room = reach * ~(weights[staying] > LEAST_WEIGHT).any(axis=0)
            bends = (LEAST_STIFFNESS + STIFFNESS_SHARE * stiffness) * table.bend_hessian()
            earlier = len(program.gradient) - unit.size
            program = program.with_variables(
                hessian=bends + DAMPING * sparse.eye_array(len(table.entries)),
                gradient=bends @ table.entries,
                lower=np.maximum(-table.entries, -room),
                upper=np.minimum(1 - table.entries, room),
            )
            # The cell's move, less the table's, makes up for what the two differ by now.
            own = np.eye(unit.shape[1])[table.column] - table.slopes(unit)
            by_cells = cell_rows(own, table.values(unit) - unit[:, table.column], costs)
            by_entries = [sparse.csr_array((len(unit), earlier)), sparse.csr_array(-weights)]
            matrix = sparse.hstack([by_cells.matrix, *by_entries], format="csr")[following]
            gaps = by_cells.room[following]
            ties = [ElasticRows(sign * matrix, sign * gaps, costs[following]) for sign in (1, -1)]
            program = attrs.evolve(program, rows=[*program.rows, *ties])
        return program
