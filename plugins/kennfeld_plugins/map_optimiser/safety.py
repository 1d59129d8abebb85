"""Keeping away from the ends of the measurands' ranges, and from forbidden combinations."""

from collections.abc import Mapping

import attrs
import numpy as np
from scipy.special import ndtr

from kennfeld import Floats, Ints
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.models.surrogate import Surrogate


@attrs.frozen(eq=False)
class Margins:
    """Three distances that each cell keeps from each edge, in levels, shape (edges, 3, cells).

    The first is the least with which a reading can succeed; a cell that cannot keep it is unreachable. The second
    allows for the model's doubt. The third is wide, and is kept only where that costs next to nothing.
    """

    model: Surrogate
    levels: Floats

    @classmethod
    def at(
        cls, model: Surrogate, unit: Floats, offsets: Mapping[str, Floats], setbacks: Mapping[str, Floats]
    ) -> "Margins":
        """The margins for cells near ``unit``."""
        levels = np.zeros((len(model.edges), 3, len(unit)))
        for row, edge in enumerate(model.edges):
            channel = model[edge.name]
            doubt, values = channel.doubt(unit), channel(unit)
            noise = min(float(channel.scatter(edge.bound) / channel.scale.slope(edge.bound)), 0.15)
            offset = channel.scale.level(values + offsets.get(edge.name, 0.0)) - channel.scale.level(values)
            least = np.array([2.7 * noise, 3.5 * noise + 0.015, 4 * noise + 0.1])
            levels[row] = np.outer([0, 1.5, 3], doubt) + least[:, None] + edge.sign * offset
            levels[row, 1:] += setbacks.get(edge.name, 0.0)
        return cls(model, levels)

    def beyond(self, unit: Floats) -> Floats:
        """By how much each margin is missed, shape (edges, 3, cells)."""
        plain = [self.model.beyond(edge, unit, 0.0) for edge in self.model.edges]
        return np.reshape(plain, (-1, 1, len(unit))) + self.levels

    def breach(self, unit: Floats) -> Floats:
        """By how much each cell misses the least margin of any edge."""
        return np.asarray(self.beyond(unit)[:, 0].max(axis=0, initial=-np.inf))


def risk(aims: Aims, model: Surrogate, starts: Floats, ends: Floats, caution: float) -> Floats:
    """How far beyond an edge each ramp may get, in levels, with ``caution`` standard deviations of doubt added."""
    starts, ends = np.broadcast_arrays(starts, ends)
    count = int(np.clip(np.abs(ends - starts).max() / 0.08, 2, 8))
    along = starts + np.linspace(0, 1, count + 1)[1:, None, None] * (ends - starts)
    points, worst = along.reshape(-1, starts.shape[1]), np.full(count * len(starts), -1.0)
    for edge in model.edges:
        worst = np.maximum(worst, model.beyond(edge, points, 2.0) + caution * model[edge.name].doubt(points))
    return np.where(_crosses_forbidden(aims, starts, ends), np.inf, worst.reshape(count, -1).max(axis=0))


def hazard(aims: Aims, model: Surrogate, starts: Floats, ends: Floats) -> Floats:
    """How many samples of each ramp, at the fastest rate, are expected beyond an edge."""
    starts, ends = np.broadcast_arrays(starts, ends)
    along = starts + np.linspace(0.04, 0.96, 12)[:, None, None] * (ends - starts)
    chance = np.zeros(along.shape[:2])
    for edge in model.edges:
        channel = model[edge.name]
        blur = np.hypot(channel.scatter(edge.bound) / channel.scale.slope(edge.bound), 2 * channel.misfit)
        chance += ndtr(model.beyond(edge, along, 0.0) / blur)
    samples = np.maximum(aims.travel_s(starts, ends) / aims.study.bench.sample_s, 1.0)
    return np.where(_crosses_forbidden(aims, starts, ends), 1e3, samples * chance.mean(axis=0))


def detour(aims: Aims, model: Surrogate, start: Floats, end: Floats, known: Floats) -> list[Floats]:
    """The stops, if any, that make the way safer for little time. ``known`` are settings thought to be safe."""
    if hazard(aims, model, start[None], end[None])[0] < 0.1:
        return []
    one = np.eye(len(start), dtype=bool)
    near = [known[np.argsort(np.abs(known - point).sum(axis=1))[:12]] for point in (start, end)]
    shifts = np.vstack(
        [size * one for size in (-0.4, -0.15, -0.05, 0.05, 0.15, 0.4)] + [near[0] - start, near[1] - end]
    )
    # Step aside, travel, step back; or pass through one point. No stop at all is among the choices.
    single = np.vstack([start, np.where(one, start, end), np.where(one, end, start), (start + end) / 2 + shifts, *near])
    quick = shifts * (np.abs(shifts) * aims.crossing_s < 4 * aims.reading_s)
    stops = np.stack([np.vstack([start + quick, single]), np.vstack([end + quick, single])])
    stops = np.clip(stops, np.minimum(aims.lower.min(axis=0), start), np.maximum(aims.upper.max(axis=0), start))
    legs = (start[None], stops[0]), (stops[0], stops[1]), (stops[1], end[None])
    expected = sum(hazard(aims, model, *leg) * (leg[0] != leg[1]).any(axis=1) for leg in legs)
    best = np.argmin(sum(aims.travel_s(*leg) for leg in legs) + 10 * aims.reading_s * np.log1p(expected))
    first, second = stops[:, best]
    return [stop for stop, before in ((first, start), (second, first)) if (stop != before).any()]


def forbidden_faces(aims: Aims, unit: Floats, knobs: Ints) -> tuple[Floats, Floats]:
    """How far each cell is outside each forbidden box, shape (c, k), and the way out, shape (c, k, d)."""
    size, (low, high) = unit.shape[1], aims.forbidden.transpose(1, 0, 2)
    outside = np.concatenate([low - unit[:, None], unit[:, None] - high], axis=2)
    closed = np.concatenate([low <= aims.lower[:, None], high >= aims.upper[:, None]], axis=2)
    # A knob is spoken for, so it is the last way out.
    hindrance = (100.0 * closed + np.tile(np.isin(np.arange(size), knobs), 2)) * (outside <= 0)
    face = (outside - hindrance).argmax(axis=2)
    return np.take_along_axis(outside, face[:, :, None], 2)[..., 0], np.vstack([-np.eye(size), np.eye(size)])[face]


def _crosses_forbidden(aims: Aims, starts: Floats, ends: Floats) -> Floats:
    change = np.where(ends == starts, 1e-12, ends - starts)
    times = (aims.forbidden[:, :, None] + np.array([-1e-9, 1e-9])[:, None, None] - starts) / change
    enters, leaves = times.min(axis=1).max(axis=2), times.max(axis=1).min(axis=2)
    return np.asarray((np.maximum(enters, 0) <= np.minimum(leaves, 1)).any(axis=0))
