"""One iteration of the optimiser: the quadratic program round the present map."""

import numpy as np
from scipy.special import softmax

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costing import HIGHEST_PRICE, Costing
from kennfeld_plugins.map_optimiser.curvature import curvature, pessimism
from kennfeld_plugins.map_optimiser.quadratic import Program, Rows, onto_cells
from kennfeld_plugins.map_optimiser.safety import Margins, forbidden_faces
from kennfeld_plugins.map_optimiser.search import Search

AXIS_COST = 100.0
FIRM_COST = 2000.0
"""What gives way first when not all can hold: margins, then limits, then a breakpoint, never a step or a range."""
TRAVEL_SHARE = 0.08
"""A tour spends about this share of the travel time between each pair of neighbours."""
SMOOTHING = 0.02
"""The spring between neighbours that smooths the map where the objective does not care."""
SOFTNESS = 0.04
"""Cells within about this share of a range from the map's extreme value share the cost of travelling there."""


class Step:
    """The models, linearised at ``unit``. Costs are in the units of `Costing`."""

    def __init__(self, search: Search, unit: Floats, left_out: Bools, knobs: Ints, margins: Margins) -> None:
        self.search, self.unit, self.left_out, self.knobs, self.margins = search, unit, left_out, knobs, margins
        self.aims, self.model, self.free = search.aims, search.model, search.upper > search.lower
        self.costing = Costing.of(search.state, self.aims, self.model, unit, ~left_out)
        self.values = search.values(unit)
        self.slopes = {name: channel.with_slopes(unit)[1] for name, channel in self.model.channels.items()}
        self.shares = self.costing.shares(self.values)
        self.stakes = 1 + np.abs(self.shares[0]) + HIGHEST_PRICE * np.abs(self.shares[1:]).sum(axis=0)
        self.per_second = search.worth * len(unit) / 3600

    def solve(self, limit: Floats, prices: Floats, multipliers: Floats | None) -> tuple[Floats, Floats, Floats, Bools]:
        """The move, the multipliers of the cells' own rows, the prices, and the cells that cannot reach their aim."""
        unit, keep = self.unit, np.flatnonzero(self.free.any(axis=0))
        slopes, local = self._local_rows()
        if not keep.size:
            return np.zeros_like(unit), np.zeros_like(local.room), prices, self.left_out
        rows = np.sum([factor[:, :, None] * self.slopes[name] for name, factor in self.costing.factors.items()], axis=0)
        pairs, springs, steps = self._pair_rows()
        gradient, hessian = self._cost(prices, multipliers)
        gradient += rows[0] + onto_cells(pairs, springs * (unit[pairs[:, 0]] - unit[pairs[:, 1]]), len(unit), -1)
        # Where one of a pair stays, the spring and the step bear on the other alone.
        both = self.free[pairs[:, 0]] & self.free[pairs[:, 1]]
        hessian *= self.free[:, :, None] & self.free[:, None]
        hessian += (onto_cells(pairs, springs * ~both, len(unit), 1) + ~self.free)[:, :, None] * np.eye(unit.shape[1])
        room = self._room(limit, pairs, steps.room)[:, :, keep]
        spare = self.costing.bounds - self.search.reserve - self.shares[1:].sum(axis=1)
        move = np.zeros_like(unit)
        move[:, keep], multipliers, prices = Program(
            gradient=(gradient * self.free)[:, keep],
            hessian=hessian[:, keep[:, None], keep],
            pairs=pairs,
            springs=(springs * both)[:, keep],
            local_slopes=(slopes * self.free[:, None])[:, :, keep],
            total_slopes=(rows[1:] * self.free)[:, :, keep],
            local=local,
            steps=Rows(np.where(both, steps.room, 3.0)[:, :, keep], steps.cost[:, :, keep]),
            box=Rows(room, np.full(room.shape, 10 * FIRM_COST * self.stakes.max())),
            totals=Rows(spare, np.full(len(spare), HIGHEST_PRICE)),
        ).solve()
        stuck = np.asarray((multipliers > 0.9 * local.cost)[:, : 2 * len(self.aims.axes)].any(axis=1))
        return move * self.free, multipliers, prices, stuck

    @property
    def sound(self) -> Bools:
        """The cells that could stay where they are: they keep their steps."""
        pairs, _, steps = self._pair_rows()
        strained = np.isin(np.arange(len(self.unit)), pairs[(steps.room < -1e-3).any(axis=(0, 2))])
        return np.asarray(~self.left_out & ~strained)

    def _cost(self, prices: Floats, multipliers: Floats | None) -> tuple[Floats, Floats]:
        """The gradient of what each cell costs besides the objective, and the curvature of its Lagrangian."""
        aims, model, unit = self.aims, self.model, self.unit
        exposure = self.costing.exposure(aims, model, unit, self.knobs, prices)
        by_value, by_level = exposure, dict[str, Floats]()
        if multipliers is not None:
            by_value, count = self.costing.priced(prices), 2 * len(aims.axes)
            for axis, pull in zip(aims.axes, (multipliers[:, :count:2] - multipliers[:, 1:count:2]).T, strict=True):
                by_value[axis.name] = by_value.get(axis.name, 0.0) + pull / axis.span
            for row, edge in enumerate(model.edges):
                push = edge.sign * multipliers[:, count + 3 * row :][:, :3].sum(axis=1)
                by_level[edge.name] = by_level.get(edge.name, 0.0) + push
        normals = [self.slopes[axis.name] / axis.span * ~self.left_out[:, None] for axis in aims.axes]
        hessian = curvature(model, unit, by_value, by_level, normals, self.free)
        weighty = (np.append(1.0, prices) @ np.abs(self.shares) > 0.15) & self.free.any(axis=1)
        gradient, firmer = pessimism(model, unit, exposure, weighty)
        travel, stiffness = self._range_cost()
        # A cell that is left out follows its stand-in, and does not pull back.
        gradient += travel + self.left_out[:, None] * (unit - unit[aims.stand_ins(~self.left_out)])
        stiffness += (0.02 * np.abs(self.shares[0]) + 1e-3 + self.left_out)[:, None]
        return gradient, hessian + firmer + stiffness[:, :, None] * np.eye(unit.shape[1])

    def _range_cost(self) -> tuple[Floats, Floats]:
        """Slope and curvature of the time that a tour needs to reach each actuator's extremes and return."""
        values = np.vstack([self.unit, self.aims.safe]) / SOFTNESS
        absent = np.append(np.where(self.left_out, -np.inf, 0.0), 2.0)[:, None]
        high, low = (softmax(sign * values + absent, axis=0)[:-1] for sign in (1, -1))
        cost = 1.5 * self.per_second * self.aims.crossing_s
        return cost * (high - low), cost * (high + low) / SOFTNESS

    def _room(self, limit: Floats, pairs: Ints, step_room: Floats) -> Floats:
        """How far each value may rise and fall, given its range, ``limit`` and the neighbours that stay."""
        room = np.minimum(np.stack([self.search.upper - self.unit, self.unit - self.search.lower]), limit)
        for side in 0, 1:
            mover, stays = pairs[:, side], ~self.free[pairs[:, 1 - side]]
            for sign in 0, 1:
                np.minimum.at(room[sign], mover, np.where(stays, step_room[sign ^ side], np.inf))
        return np.where(self.free, room, 1.0)

    def _local_rows(self) -> tuple[Floats, Rows]:
        """Two rows for each axis, one for each margin of each edge, one for each forbidden combination."""
        slopes, room, cost = [], [], []
        for axis in self.aims.axes:
            for sign in 1, -1:
                slopes.append(sign * self.slopes[axis.name] / axis.span)
                room.append(sign * (axis.target - self.values[axis.name]) / axis.span)
                cost.append(AXIS_COST * self.stakes)
        for edge, beyond in zip(self.model.edges, self.margins.beyond(self.unit), strict=True):
            slopes += [edge.sign * self.model[edge.name].level_slopes(self.unit)[1]] * 3
            room += list(-beyond)
            cost += [FIRM_COST * self.stakes, self.stakes, np.full(len(self.unit), 0.05)]
        outside, normals = forbidden_faces(self.aims, self.unit, self.knobs)
        slopes += list(-normals.transpose(1, 0, 2))
        room += list(outside.T - 0.01)
        cost += [FIRM_COST * self.stakes] * outside.shape[1]
        cells, size = self.unit.shape
        moving = self.free.any(axis=1, keepdims=True)
        rows = Rows(np.where(moving, np.reshape(room, (-1, cells)).T, 1.0), np.reshape(cost, (-1, cells)).T)
        return np.reshape(slopes, (-1, cells, size)).transpose(1, 0, 2), rows

    def _pair_rows(self) -> tuple[Ints, Floats, Rows]:
        """The neighbours, the springs that keep the map smooth and quick to tour, and the steps."""
        aims, pairs = self.aims, self.aims.study.grid.neighbours
        pairs = pairs[~self.left_out[pairs].any(axis=1)]
        apart = self.unit[pairs[:, 0]] - self.unit[pairs[:, 1]]
        per_second = TRAVEL_SHARE * self.per_second
        springs = SMOOTHING + per_second * aims.crossing_s**2 / np.hypot(apart * aims.crossing_s, aims.reading_s / 2)
        springs[:, self.knobs] = 0.0
        steps = np.tile(aims.steps * (1 - 1e-3), (len(pairs), 1))
        for axis, knob in zip(aims.axes, self.knobs, strict=False):  # Leave room for trimming on the bench.
            slope = np.maximum(np.abs(self.slopes[axis.name][pairs, knob]).mean(axis=1), 1e-12)
            wide = np.minimum(axis.tolerance[pairs[:, 0]] / slope, 0.15 * aims.steps[knob])
            needed = np.ptp(axis.target[pairs], axis=1) / slope
            steps[:, knob] -= np.clip((aims.steps[knob] - needed) / 2, wide / 4, wide)
        room = np.stack([steps - apart, steps + apart])
        cost = FIRM_COST * self.stakes[pairs].max(axis=1, keepdims=True)
        return pairs, springs, Rows(room, np.broadcast_to(cost, room.shape))
