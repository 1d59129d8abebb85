"""The maps that a study allows, as arrays over the unit cube of its dynamic actuators."""

import itertools
import math
from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from kennfeld import Bools, Domain, EngineMap, Floats, Ints, Limit, Points, State, Study, Window
from kennfeld_plugins.map_optimiser.steps import Steps

FAR_OUTSIDE = 9.0
"""Stands for infinity in the unit cube."""
INSIDE_RECTANGLE = 0.499
"""With ``placement = "cell"``, the tolerance as a share of the cell's width."""
ROUNDING = 1e-9


@attrs.frozen(kw_only=True, eq=False)
class Axis:
    """An axis of the map.

    Attributes:
        target: Each cell's breakpoint.
        tolerance: How far from it each cell may lie.
        span: The length of the axis.
    """

    name: str
    target: Floats
    tolerance: Floats
    span: float


@attrs.frozen(kw_only=True, eq=False, slots=False)
class MapSpace:
    """A study in its present phase.

    Attributes:
        phase: The actuators as the phase narrows them.
        weights: The objective's weight of each cell.
        limits: Those in force.
        axes: The axes that are measurands, so that some actuator must be trimmed to each.
        lower: The least setting of each cell, shape (c, d). An axis that is an actuator is pinned to its breakpoint.
        upper: The greatest.
        possible: The cells whose breakpoints lie within the ranges.
        step_share: How much of each free actuator's step may be used.
    """

    study: Study
    phase: Domain
    weights: Floats
    limits: tuple[Limit, ...]
    axes: tuple[Axis, ...]
    lower: Floats
    upper: Floats
    possible: Bools
    step_share: float = 1.0

    @classmethod
    def of(cls, state: State, targets: Mapping[str, Floats] | None = None) -> "MapSpace":
        """The space in force. ``targets`` may give other values of an axis than the breakpoints."""
        study, phase = state.study, state.domain
        lower, upper = _cell_ranges(study, phase)
        axes = [attrs.evolve(axis, target=(targets or {}).get(axis.name, axis.target)) for axis in _axes(study)]
        possible = np.ones(study.grid.size, bool)
        for axis in axes:
            if axis.name in study.measurands:
                nearest = np.clip(axis.target, *study.measurands[axis.name].range)
            else:
                column = phase.names.index(axis.name)
                lower[:, column] = axis.target
                nearest = upper[:, column] = lower[:, column] = phase.snap(lower)[:, column]
            possible &= np.abs(nearest - axis.target) <= axis.tolerance
        return cls(
            study=study,
            phase=phase,
            weights=state.weights,
            limits=state.limits,
            axes=tuple(axis for axis in axes if axis.name in study.measurands),
            lower=study.domain.to_unit(lower),
            upper=study.domain.to_unit(upper),
            possible=possible,
        )

    @property
    def cells(self) -> int:
        """How many there are."""
        return len(self.lower)

    @property
    def dimensions(self) -> int:
        """How many dynamic actuators there are."""
        return int(self.lower.shape[1])

    @cached_property
    def pinned(self) -> Bools:
        """The actuators that are axes."""
        return np.isin(self.names, [self.study.map.speed, self.study.map.torque])

    @cached_property
    def movable(self) -> Bools:
        """The continuous actuators that the map may choose."""
        return np.asarray((self.upper > self.lower).any(axis=0) & ~self.discrete)

    @cached_property
    def discrete(self) -> Bools:
        """The actuators that have positions."""
        domain = self.study.domain
        return domain.discrete[domain.dynamic]

    @cached_property
    def combinations(self) -> Floats:
        """Each way to set all discrete actuators that some cell allows, shape (k, discrete). One, if there are none."""
        domain = self.study.domain
        choices = [domain.positions[column] for column in np.flatnonzero(domain.discrete & domain.dynamic)]
        settings = np.tile(domain.lower, (math.prod(map(len, choices)), 1))
        settings[:, domain.discrete & domain.dynamic] = list(itertools.product(*choices))
        combinations = self.unit(settings)[:, self.discrete]
        return np.asarray(combinations[self.allows(combinations).any(axis=1)])

    def allows(self, combinations: Floats) -> Bools:
        """For each of k combinations and each cell, whether the cell may have it."""
        above_lower = combinations[:, None] >= self.lower[:, self.discrete] - ROUNDING
        below_upper = combinations[:, None] <= self.upper[:, self.discrete] + ROUNDING
        return np.asarray((above_lower & below_upper).all(axis=2))

    def combination_of(self, unit: Floats) -> Ints:
        """The number of the nearest among `combinations`, for settings of shape (..., d)."""
        return np.asarray(np.abs(unit[..., None, self.discrete] - self.combinations).sum(axis=-1).argmin(axis=-1))

    def with_positions(self, unit: Floats, others: Floats) -> Floats:
        """``unit``, with the discrete actuators as in ``others``."""
        return np.where(self.discrete, others, unit)

    @cached_property
    def tabled(self) -> Bools:
        """The free, continuous actuators whose tables have axes of their own."""
        is_load = self.names == self.study.map.load
        return np.isin(self.names, list(self.study.own_axes)) & self.movable & ~is_load

    @cached_property
    def load(self) -> int | None:
        """The column of ``map.load``; None if there is none or it cannot move."""
        columns = np.flatnonzero((self.names == self.study.map.load) & self.movable)
        return int(columns[0]) if columns.size else None

    @cached_property
    def steps(self) -> Steps:
        """Between all neighbours."""
        return Steps.of(self.study, self.step_share)

    @cached_property
    def ticks(self) -> Floats:
        """Each actuator's resolution."""
        domain = self.study.domain
        return domain.resolution[domain.dynamic] / self._spans

    @cached_property
    def crossing_s(self) -> Floats:
        """How long each actuator takes to cross its range."""
        rates = self.study.domain.rate[self.study.domain.dynamic]
        return self._spans / np.where(rates > 0, rates, np.inf)

    @cached_property
    def safe(self) -> Floats:
        """The safe point; the middle of the ranges in a study that has no bench."""
        return np.nan_to_num(self.unit(self.study.domain.safe), nan=1 / 2)

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that any cell may give each actuator."""
        return self.lower.min(axis=0), self.upper.max(axis=0)

    @cached_property
    def forbidden(self) -> Floats:
        """The low and the high corner of each forbidden combination, shape (k, 2, d)."""
        domain, boxes = self.study.domain, []
        for box in self.study.bench.forbidden:
            low, high = np.array([box.get(name, (-np.inf, np.inf)) for name in domain.names], float).T
            if ((low <= domain.upper) & (high >= domain.lower)).all():
                boxes.append(np.clip(domain.to_unit([low, high]), -FAR_OUTSIDE, FAR_OUTSIDE))
        return np.array(boxes).reshape(-1, 2, self.dimensions)

    @property
    def reading_s(self) -> float:
        """The least time that a steady-state reading takes."""
        return self.study.bench.reading_s

    def unit(self, settings: Floats) -> Floats:
        """Settings in the unit cube."""
        return self.study.domain.to_unit(settings)

    def settings(self, unit: Floats) -> Floats:
        """Whole settings that the ECU can store."""
        return self.phase.snap(self.study.domain.from_unit(unit))

    def snapped(self, unit: Floats) -> Floats:
        """The nearest points of the unit cube that the ECU can store."""
        return self.unit(self.settings(unit))

    def travel_s(self, start: Floats, end: Floats) -> Floats:
        """How long the fastest move between points of the unit cube takes, with the wait after a switch."""
        change = np.abs(end - start)
        switches = (change[..., self.discrete] > ROUNDING).any(axis=-1)
        return np.asarray((change * self.crossing_s).max(axis=-1) + self.study.domain.switch_s * switches)

    def detour_s(self, start: Floats, stop: Floats) -> Floats:
        """How much longer the way from ``start`` to the safe point is through ``stop``."""
        return self.travel_s(start, stop) + self.travel_s(stop, self.safe) - self.travel_s(start, self.safe)

    def reach(self, readings: float) -> Floats:
        """How far each actuator gets in the time of so many readings."""
        return readings * self.reading_s / np.maximum(self.crossing_s, ROUNDING)

    def route(self, position: Floats, settings: Floats) -> tuple[list[int], float]:
        """A quick order in which to visit whole settings, and the time that it adds to the way home."""
        order, safe = self.phase.tour(position, settings), self.study.domain.safe
        path = np.vstack([position, settings[order], safe])
        return order, float(self.phase.travel_s(path[:-1], path[1:]).sum() - self.phase.travel_s(position, safe))

    def stand_ins(self, filled: Bools) -> Ints:
        """For each cell, the one whose setting the ECU's table holds there."""
        cells = np.flatnonzero(filled)
        if cells.size in (0, self.cells):
            return np.arange(self.cells)
        numbered = EngineMap.blank(self.study.grid, ["cell"]).with_cells(cells, Points({"cell": cells}))
        return numbered.table("cell").ravel().astype(np.intp)

    def tolerance_used(self, readings: Points, cells: int | Ints) -> Floats:
        """The share of its cell's tolerance that each reading uses with its uncertainty; up to 1 will do."""
        used = np.zeros(len(readings))
        for axis in self.axes:
            miss = np.abs(readings[axis.name] - axis.target[cells])
            uncertainty = self.study.strategy.sigmas * readings.error(axis.name)
            used = np.maximum(used, (miss + uncertainty) / axis.tolerance[cells])
        return used

    @cached_property
    def measured_windows(self) -> Mapping[str, Window]:
        """The windows of the measurands. Those of the actuators are in `lower` and `upper`."""
        return {name: window for name, window in self.study.windows.items() if name in self.study.measurands}

    def keeps_windows(self, readings: Points, cells: int | Ints, *, sure: bool = True) -> Bools:
        """Which readings lie within their cells' windows; if they must be ``sure``, by their standard errors too."""
        cells, keeps = np.broadcast_to(cells, len(readings)), np.ones(len(readings), bool)
        counted = readings if sure else Points(readings.columns)
        for name, window in self.measured_windows.items():
            keeps &= window.excess(readings[name], self.study.uncertainty(counted, name), cells) <= 0
        return keeps

    def fits(self, readings: Points, cells: int | Ints, *, share: float) -> Bools:
        """Which readings can confirm their cells, with this share of the tolerance."""
        return (self.tolerance_used(readings, cells) <= share) & self.keeps_windows(readings, cells)

    def whole_speeds(self, cells: Bools) -> Bools:
        """All cells of each speed that has one of ``cells``."""
        speeds, torques = self.study.grid.shape
        return np.repeat(cells.reshape(speeds, torques).any(axis=1), torques)

    @property
    def names(self) -> np.ndarray:
        """Of the dynamic actuators."""
        return np.array(self.study.domain.names)[self.study.domain.dynamic]

    @property
    def _spans(self) -> Floats:
        domain = self.study.domain
        return (domain.upper - domain.lower)[domain.dynamic]


def _cell_ranges(study: Study, phase: Domain) -> tuple[Floats, Floats]:
    """The least and the greatest whole setting of each cell: within the phase and within the actuators' windows."""
    lower = np.tile(phase.snap(phase.lower), (study.grid.size, 1))
    upper = np.tile(phase.snap(phase.upper), (study.grid.size, 1))
    for column, name in enumerate(phase.names):
        if window := study.windows.get(name):
            ends = lower[0, column], upper[0, column]
            lower[:, column] = np.clip(_at_least(phase, column, window.low), *ends)
            upper[:, column] = np.clip(_at_most(phase, column, window.high), lower[:, column], ends[1])
    return lower, upper


def _at_least(domain: Domain, column: int, values: Floats) -> Floats:
    """The least values that an actuator can take, and that are not below these."""
    if positions := domain.positions[column]:
        return np.take(positions, np.searchsorted(positions, values - ROUNDING), mode="clip")
    tick = domain.resolution[column]
    return np.asarray(np.ceil(values / tick - ROUNDING) * tick) if tick else values


def _at_most(domain: Domain, column: int, values: Floats) -> Floats:
    if positions := domain.positions[column]:
        return np.take(positions, np.searchsorted(positions, values + ROUNDING) - 1, mode="clip")
    tick = domain.resolution[column]
    return np.asarray(np.floor(values / tick + ROUNDING) * tick) if tick else values


def _axes(study: Study) -> list[Axis]:
    grid = study.grid
    return [
        _axis(study, study.map.torque, grid.torque, grid.torque_edges, study.reading_tolerance(grid.torque)),
        _axis(study, study.map.speed, grid.speed, grid.speed_edges, study.speed_tolerance),
    ]


def _axis(study: Study, name: str, breakpoints: Floats, edges: Floats, tolerance: Floats | float) -> Axis:
    span = float(edges[-1] - edges[0])
    if study.map.placement == "breakpoint":
        return Axis(name=name, target=breakpoints, tolerance=np.full(len(breakpoints), tolerance), span=span)
    above = np.clip(np.searchsorted(edges, breakpoints, side="right"), 1, len(edges) - 1)
    low, high = edges[above - 1], edges[above]
    return Axis(name=name, target=(low + high) / 2, tolerance=INSIDE_RECTANGLE * (high - low), span=span)
