"""What a study asks of the map, as arrays over the unit cube of its dynamic actuators."""

import attrs
import numpy as np

from kennfeld import Bools, Domain, EngineMap, Floats, Ints, Points, State, Study


@attrs.frozen(kw_only=True, eq=False)
class Axis:
    """An axis of the map that is a measurand, so that some actuator must be trimmed to it.

    Attributes:
        target: Each cell's breakpoint.
        tolerance: How far from it each cell may lie.
        span: The length of the axis.
    """

    name: str
    target: Floats
    tolerance: Floats
    span: float


@attrs.frozen(kw_only=True, eq=False)
class Aims:
    """The study and its present phase. There are c cells and d dynamic actuators.

    Attributes:
        lower: The least setting of each cell, shape (c, d). An axis that is an actuator is pinned to its breakpoint.
        upper: The greatest.
        pinned: Which actuators are axes, shape (d,).
        possible: The cells whose breakpoints lie within the ranges.
        steps: The most that neighbours may differ by, shape (d,).
        crossing_s: How long each actuator takes to cross its range.
        load: The index of ``map.load``; None if there is none or it cannot move.
        forbidden: The low and high corner of each forbidden combination, shape (k, 2, d).
    """

    study: Study
    phase: Domain
    axes: tuple[Axis, ...]
    lower: Floats
    upper: Floats
    pinned: Bools
    possible: Bools
    steps: Floats
    crossing_s: Floats
    load: int | None
    forbidden: Floats

    @classmethod
    def of(cls, state: State) -> "Aims":
        """The aims in force."""
        study, phase, domain = state.study, state.domain, state.study.domain
        lower, upper = (np.tile(phase.snap(end), (study.grid.size, 1)) for end in (phase.lower, phase.upper))
        axes, possible = [], np.ones(study.grid.size, bool)
        for axis in _axes(study):
            if axis.name in study.measurands:
                axes.append(axis)
                reached = np.clip(axis.target, *study.measurands[axis.name].range)
            else:
                column = domain.names.index(axis.name)
                lower[:, column] = axis.target
                reached = upper[:, column] = lower[:, column] = phase.snap(lower)[:, column]
            possible &= np.abs(reached - axis.target) <= axis.tolerance
        names, span = np.array(domain.names)[domain.dynamic], (domain.upper - domain.lower)[domain.dynamic]
        ticks = np.where(domain.resolution > 0, domain.resolution, 1.0)
        steps = np.where(domain.resolution > 0, np.floor(domain.step / ticks + 1e-9) * ticks, domain.step)
        low, high = domain.to_unit(lower), domain.to_unit(upper)
        load = np.flatnonzero((names == study.map.load) & (high > low).any(axis=0))
        return cls(
            study=study,
            phase=phase,
            axes=tuple(axes),
            lower=low,
            upper=high,
            pinned=np.isin(names, [study.map.speed, study.map.torque]),
            possible=possible,
            steps=np.minimum(steps[domain.dynamic] / span, 2.0),
            crossing_s=span / np.where(domain.rate > 0, domain.rate, np.inf)[domain.dynamic],
            load=int(load[0]) if load.size else None,
            forbidden=_forbidden(study),
        )

    @property
    def movable(self) -> Bools:
        """The actuators that the map may choose."""
        return np.asarray((self.upper > self.lower).any(axis=0))

    @property
    def safe(self) -> Floats:
        """The safe point; the middle of the ranges in a study that has no bench."""
        return np.nan_to_num(self.unit(self.study.domain.safe), nan=0.5)

    @property
    def ticks(self) -> Floats:
        """Each actuator's resolution."""
        domain = self.study.domain
        return self.unit(domain.lower + domain.resolution)

    @property
    def extent(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that any cell may give each actuator."""
        return self.lower.min(axis=0), self.upper.max(axis=0)

    @property
    def reading_s(self) -> float:
        """The least time that a steady-state reading takes."""
        bench = self.study.bench
        return bench.settle_s + max(bench.average_s, 2 * bench.sample_s)

    def unit(self, settings: Floats) -> Floats:
        """Settings in the unit cube."""
        return self.study.domain.to_unit(settings)

    def settings(self, unit: Floats) -> Floats:
        """Whole settings that the ECU can store."""
        return self.phase.snap(self.study.domain.from_unit(unit))

    def travel_s(self, start: Floats, end: Floats) -> Floats:
        """How long the fastest ramp between points of the unit cube takes."""
        return np.asarray((np.abs(end - start) * self.crossing_s).max(axis=-1))

    def detour_s(self, start: Floats, stop: Floats) -> Floats:
        """How much longer the way from ``start`` to the safe point is through ``stop``."""
        return self.travel_s(start, stop) + self.travel_s(stop, self.safe) - self.travel_s(start, self.safe)

    def reach(self, seconds: float) -> Floats:
        """How far each actuator gets in this time."""
        return seconds / np.maximum(self.crossing_s, 1e-9)

    def route(self, position: Floats, settings: Floats) -> tuple[list[int], float]:
        """A quick order in which to visit whole settings, and the time that it adds to the way home."""
        order, safe = self.phase.tour(position, settings), self.study.domain.safe
        path = np.vstack([position, settings[order], safe])
        return order, float(self.phase.travel_s(path[:-1], path[1:]).sum() - self.phase.travel_s(position, safe))

    def stand_ins(self, filled: Bools) -> Ints:
        """For each cell, the one whose setting the ECU's table holds there."""
        grid, cells = self.study.grid, np.flatnonzero(filled)
        if cells.size in (0, grid.size):
            return np.arange(grid.size)
        numbered = EngineMap.blank(grid, ["cell"]).with_cells(cells, Points({"cell": cells}))
        return numbered.table("cell").ravel().astype(np.intp)


def _axes(study: Study) -> list[Axis]:
    grid, settings = study.grid, study.map
    speed_tolerance = settings.speed_tolerance or 0.1 * float(np.diff(grid.speed_edges).min())
    axes = []
    for name, target, edges, tolerance in (
        (settings.torque, grid.torque, grid.torque_edges, study.torque_tolerance),
        (settings.speed, grid.speed, grid.speed_edges, speed_tolerance),
    ):
        allowed = np.full(grid.size, tolerance)
        if settings.placement == "cell":
            above = np.clip(np.searchsorted(edges, target, side="right"), 1, len(edges) - 1)
            target, allowed = (edges[above] + edges[above - 1]) / 2, 0.499 * (edges[above] - edges[above - 1])
        axes.append(Axis(name=name, target=target, tolerance=allowed, span=float(edges[-1] - edges[0])))
    return axes


def _forbidden(study: Study) -> Floats:
    domain, boxes = study.domain, []
    for box in study.bench.forbidden:
        corners = np.array([box.get(name, (-np.inf, np.inf)) for name in domain.names], float).T
        if ((corners[0] <= domain.upper) & (corners[1] >= domain.lower)).all():
            boxes.append(np.clip(domain.to_unit(corners), -9, 9))
    return np.array(boxes).reshape(-1, 2, int(domain.dynamic.sum()))
