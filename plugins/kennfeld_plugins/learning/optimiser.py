"""The best map on the models, by sequential quadratic programming over all cells at once."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, State
from kennfeld_plugins.learning.aims import Aims
from kennfeld_plugins.learning.draft import Draft
from kennfeld_plugins.learning.ledger import HIGHEST_PRICE, Ledger
from kennfeld_plugins.learning.quadratic import Program, Rows, onto_cells
from kennfeld_plugins.learning.safety import Margins, forbidden_faces
from kennfeld_plugins.learning.surrogate import Surrogate
from kennfeld_plugins.learning.trimming import trim, trimmers

AXIS_COST = 100.0
FIRM_COST = 2000.0
"""What gives way first when not all can hold: margins, then limits, then a breakpoint, never a step or a range."""
TRAVEL_SHARE = 0.08
"""A tour spends about this share of the travel time between each pair of neighbours."""
SMOOTHING = 0.02


@attrs.frozen(kw_only=True, eq=False)
class Optimiser:
    """One search for a better map.

    Attributes:
        lower: The least setting of each cell; equal to ``upper`` where a value must stay.
        offsets: Channel to what must be added to its model in each cell, known from readings.
        setbacks: Measurand to how many levels further each cell should keep from its edges.
        abandoned: Cells that are left out whatever the models say.
        reserve: How much of each limit to leave unused, in the ledger's units.
        worth: The share of the objective that one bench hour is worth.
    """

    state: State
    aims: Aims
    model: Surrogate
    lower: Floats
    upper: Floats
    worth: float
    reserve: Floats | float
    offsets: Mapping[str, Floats] = attrs.field(factory=dict)
    setbacks: Mapping[str, Floats] = attrs.field(factory=dict)
    abandoned: Bools | bool = False

    def values(self, unit: Floats) -> dict[str, Floats]:
        """Every modelled channel in every cell."""
        return {name: channel(unit) + self.offsets.get(name, 0.0) for name, channel in self.model.channels.items()}

    def improve(self, draft: Draft, iterations: int, reach: float) -> Draft:
        """Move each cell by at most ``reach`` an iteration; a move that reverses the last one halves that."""
        aims, unit = self.aims, np.clip(draft.unit, self.lower, self.upper)
        knobs = trimmers(aims, self.model, unit)
        left_out, prices = draft.left_out | ~aims.possible | self.abandoned, draft.prices
        unit = self.trimmed(unit, knobs, ~left_out)
        limit, last, multipliers = np.full(unit.shape, reach), np.zeros_like(unit), None
        for iteration in range(iterations):
            if iteration % 4 == 0:
                margins = Margins.at(self.model, unit, self.offsets, self.setbacks)
            limit[:, knobs] = np.maximum(limit[:, knobs], limit.max(axis=1, keepdims=True))
            step = _Step(self, unit, left_out, knobs, margins)
            move, multipliers, prices, stuck = step.solve(limit, prices, multipliers)
            unit = self.trimmed(np.clip(unit + move, self.lower, self.upper), knobs, ~stuck)
            turned = move * last < -1e-8
            limit = np.where(
                turned, np.maximum(np.minimum(limit, np.abs(last)) / 2, 1e-3), np.minimum(limit * 1.2, reach)
            )
            short, before, last = self.short(unit, knobs, margins), left_out, move
            if iteration >= min(2, iterations - 1):
                left_out = short | (left_out & (iteration >= iterations - 4))
            if iteration >= 2 and (left_out == before).all() and np.abs(move[~left_out]).max(initial=0) < 2e-3:
                break
        return Draft(unit=unit, left_out=left_out, short=short, prices=prices)

    def trimmed(self, unit: Floats, knobs: Ints, cells: Bools) -> Floats:
        """``unit`` with the given cells on their breakpoints, as far as their knobs can take them."""
        targets = [axis.target - self.offsets.get(axis.name, 0.0) for axis in self.aims.axes]
        moved = trim(self.aims, self.model, unit, knobs, targets, (self.lower, self.upper))
        return np.where(cells[:, None], moved, unit)

    def short(self, unit: Floats, knobs: Ints, margins: Margins) -> Bools:
        """The cells that miss their breakpoint or lie beyond an edge."""
        aims = self.aims
        missed = margins.breach(unit) > 0.02
        missed |= (forbidden_faces(aims, unit, knobs)[0] <= 0).any(axis=1)
        # At the end of a knob's range the tolerance may be used; at an edge not, for an ECU would push on.
        spent = ((unit <= aims.lower + 1e-6) | (unit >= aims.upper - 1e-6))[:, knobs].any(axis=1)
        share = np.where(spent | (aims.study.map.placement == "cell") | (not knobs.size), 0.6, 0.15)
        for axis in aims.axes:
            error = self.model[axis.name](unit) + self.offsets.get(axis.name, 0.0) - axis.target
            missed |= np.abs(error) > share * axis.tolerance
        return np.asarray((missed & (self.upper > self.lower).any(axis=1)) | ~aims.possible | self.abandoned)


class _Step:
    """The quadratic program round the present map."""

    def __init__(self, search: Optimiser, unit: Floats, left_out: Bools, knobs: Ints, margins: Margins) -> None:
        self.search, self.unit, self.left_out, self.knobs, self.margins = search, unit, left_out, knobs, margins
        self.aims, self.model = search.aims, search.model
        self.free = search.upper > search.lower
        self.ledger = Ledger.of(search.state, self.aims, self.model, unit, ~left_out)
        self.values = search.values(unit)
        self.slopes = {name: channel.with_slopes(unit)[1] for name, channel in self.model.channels.items()}
        self.shares = self.ledger.shares(self.values)
        self.stakes = 1 + np.abs(self.shares[0]) + HIGHEST_PRICE * np.abs(self.shares[1:]).sum(axis=0)

    def solve(self, limit: Floats, prices: Floats, multipliers: Floats | None) -> tuple[Floats, Floats, Floats, Bools]:
        """The move, the multipliers of the cells' own rows, the prices, and the cells that cannot reach their aim."""
        unit, keep, free = self.unit, np.flatnonzero(self.free.any(axis=0)), self.free
        slopes, local = self._local_rows()
        if not keep.size:
            return np.zeros_like(unit), np.zeros_like(local.room), prices, self.left_out
        rows = sum(factor[:, :, None] * self.slopes[name] for name, factor in self.ledger.factors.items())
        pairs, springs, steps = self._pair_rows()
        gradient = rows[0] + onto_cells(pairs, springs * (unit[pairs[:, 0]] - unit[pairs[:, 1]]), len(unit), -1)
        # A cell that is left out follows its stand-in, and does not pull back.
        gradient += self.left_out[:, None] * (unit - unit[self.aims.stand_ins(~self.left_out)])
        hessian = self._hessian(prices, self._first_multipliers(prices, local) if multipliers is None else multipliers)
        room = np.minimum(np.stack([self.search.upper - unit, unit - self.search.lower]), limit)
        room = np.where(free, room, 1.0)
        firm = np.broadcast_to(10 * FIRM_COST * self.stakes.max(), room.shape)
        spare = self.ledger.bounds - self.search.reserve - self.shares[1:].sum(axis=1)
        mask = free[:, keep]
        both = mask[pairs[:, 0]] & mask[pairs[:, 1]]
        hessian = hessian[:, keep[:, None], keep]
        # Where one of a pair stays, the step and the spring bear on the other alone.
        one_sided = onto_cells(pairs, springs[:, keep] * ~both, len(unit), 1)
        hessian += (one_sided + ~mask)[:, :, None] * np.eye(len(keep))
        room = self._within_steps(room, pairs, steps.room)
        found, multipliers, prices = Program(
            gradient=gradient[:, keep] * mask,
            hessian=hessian,
            pairs=pairs,
            springs=springs[:, keep] * both,
            local_slopes=slopes[:, :, keep] * mask[:, None],
            total_slopes=rows[1:, :, keep] * mask,
            local=local,
            steps=Rows(np.where(both, steps.room[:, :, keep], 3.0), steps.cost[:, :, keep]),
            box=Rows(room[:, :, keep], firm[:, :, keep]),
            totals=Rows(spare, np.full(len(spare), HIGHEST_PRICE)),
        ).solve()
        move = np.zeros_like(unit)
        move[:, keep] = found * mask
        count = 2 * len(self.aims.axes)
        return move, multipliers, prices, (multipliers[:, :count] > 0.9 * local.cost[:, :count]).any(axis=1)

    def _within_steps(self, room: Floats, pairs: Ints, step_room: Floats) -> Floats:
        """Narrow the room of each value that has a neighbour which stays."""
        room = room.copy()
        for side in 0, 1:
            mover, stays = pairs[:, side], ~self.free[pairs[:, 1 - side]]
            for sign in 0, 1:
                np.minimum.at(room[sign], mover, np.where(stays & self.free[mover], step_room[sign ^ side], np.inf))
        return room

    def _local_rows(self) -> tuple[Floats, Rows]:
        """Two rows for each axis, one for each margin of each edge, one for each forbidden combination."""
        slopes, room, cost = [], [], []
        for axis in self.aims.axes:
            for sign in 1, -1:
                slopes.append(sign * self.slopes[axis.name] / axis.span)
                room.append(sign * (axis.target - self.values[axis.name]) / axis.span)
                cost.append(AXIS_COST * self.stakes)
        for edge, beyond in zip(self.model.edges, self.margins.beyond(self.unit), strict=True):
            slopes += [edge.sign * self.model[edge.name].fit.network.with_slopes(self.unit)[1]] * 3
            room += list(-beyond)
            cost += [FIRM_COST * self.stakes, 5 * self.stakes, np.full(len(self.unit), 0.05)]
        outside, normals = forbidden_faces(self.aims, self.unit, self.knobs)
        slopes += list(-normals.transpose(1, 0, 2))
        room += list(outside.T - 0.01)
        cost += [FIRM_COST * self.stakes] * outside.shape[1]
        cells, size = self.unit.shape
        moving = self.free.any(axis=1)[:, None]
        rows = Rows(np.where(moving, np.reshape(room, (-1, cells)).T, 1.0), np.reshape(cost, (-1, cells)).T)
        return np.reshape(slopes, (-1, cells, size)).transpose(1, 0, 2), rows

    def _pair_rows(self) -> tuple[Ints, Floats, Rows]:
        """The neighbours, the springs that keep the map smooth and quick to tour, and the steps."""
        aims, pairs = self.aims, self.aims.study.grid.neighbours
        pairs = pairs[~self.left_out[pairs].any(axis=1)]
        apart = self.unit[pairs[:, 0]] - self.unit[pairs[:, 1]]
        per_second = TRAVEL_SHARE * self.search.worth * len(self.unit) / 3600
        springs = SMOOTHING + per_second * aims.crossing_s**2 / np.hypot(apart * aims.crossing_s, 3 * aims.reading_s)
        springs[:, self.knobs] = 0.0
        steps = np.tile(aims.steps * (1 - 1e-3), (len(pairs), 1))
        for axis, knob in zip(aims.axes, self.knobs, strict=False):  # Leave room for trimming on the bench.
            slope = np.maximum(np.abs(self.slopes[axis.name][pairs, knob]).mean(axis=1), 1e-12)
            wide = np.minimum(axis.tolerance[pairs[:, 0]] / slope, 0.15 * aims.steps[knob])
            needed = np.ptp(axis.target[pairs], axis=1) / slope
            steps[:, knob] -= np.clip((aims.steps[knob] - needed) / 2, wide / 4, wide)
        room = np.stack([steps - apart, steps + apart])
        return (
            pairs,
            springs,
            Rows(room, np.broadcast_to(FIRM_COST * self.stakes[pairs].max(axis=1)[:, None], room.shape)),
        )

    def _first_multipliers(self, prices: Floats, local: Rows) -> Floats:
        """Those of the axes, from the knobs' being stationary."""
        multipliers = np.zeros_like(local.room)
        priced = sum(price[:, None] * self.slopes[name] for name, price in self.ledger.priced(prices).items())
        for row, (axis, knob) in enumerate(zip(self.aims.axes, self.knobs, strict=False)):
            slope = self.slopes[axis.name][:, knob] / axis.span
            multipliers[:, 2 * row] = -priced[:, knob] * slope / (slope**2 + 1e-4)
        return multipliers

    def _hessian(self, prices: Floats, multipliers: Floats) -> Floats:
        """Of each cell's Lagrangian, by differences of its gradient, made positive definite."""
        cells, size = self.unit.shape
        by_value, by_level = self.ledger.priced(prices), dict.fromkeys(self.model.channels, np.zeros(cells))
        normal = np.zeros((cells, size, size))
        for row, axis in enumerate(self.aims.axes):
            pull = (multipliers[:, 2 * row] - multipliers[:, 2 * row + 1]) / axis.span
            by_value[axis.name] = by_value.get(axis.name, 0.0) + pull
            slope = self.slopes[axis.name] / axis.span * ~self.left_out[:, None]
            normal += slope[:, :, None] * slope[:, None]
        for row, edge in enumerate(self.model.edges):
            start = 2 * len(self.aims.axes) + 3 * row
            by_level[edge.name] = by_level[edge.name] + edge.sign * multipliers[:, start : start + 3].sum(axis=1)
        probes = self.unit[:, None] + 0.01 * np.eye(size + 1, size, -1)
        gradients = np.zeros_like(probes)
        for name, channel in self.model.channels.items():
            levels, slopes = channel.fit.network.with_slopes(probes)
            chain = channel.scale.slope(channel.scale.value(levels)) * by_value.get(name, np.zeros(cells))[:, None]
            gradients += (chain + by_level[name][:, None])[:, :, None] * slopes
        hessian = (gradients[:, 1:] - gradients[:, :1]) / 0.01
        hessian = (hessian + hessian.transpose(0, 2, 1)) / 2
        # Curvature across the breakpoint's contour is of no account, so it must not turn an eigenvalue negative.
        hessian += 20 * np.abs(hessian).max(axis=(1, 2), keepdims=True) * normal
        mask = self.free[:, :, None] & self.free[:, None]
        sizes, directions = np.linalg.eigh(hessian * mask)
        least = 0.02 * np.abs(self.shares[0]) + 1e-3 + self.left_out
        sizes = np.maximum(sizes, 0) + least[:, None]
        return np.asarray((directions * sizes[:, None]) @ directions.transpose(0, 2, 1) * mask)
