"""Step VI of the paper: finer boxes where a point emits less than all before it."""

import attrs
import numpy as np
from attrs.validators import gt, lt

from kennfeld import Bench, Floats, Split, State, Study, Total, hookimpl

_MEMORY = "asymmetric"


@attrs.frozen(kw_only=True, eq=False)
class AsymmetricRefiner:
    """Halve the box of a point that beats its cell on a limited emission, along the actuator that matters most.

    A cross-measurement at the point finds that actuator. Of a round's new records, those come first that save most
    of a limit for the time that it takes to go there.

    Attributes:
        time_share: The share of the bench time that cross-measurements may take.
    """

    time_share: float = attrs.field(default=0.1, validator=[gt(0), lt(1)])

    @hookimpl
    def refine_boxes(self, state: State, bench: Bench) -> list[Split]:
        study, whole = state.study, state.study.domain
        memory = state.memory.setdefault(_MEMORY, {"tested_until_s": 0.0, "spent_hours": 0.0})
        settings, savings, totals = _records(state, memory["tested_until_s"])
        memory["tested_until_s"] = 3600 * state.bench_hours
        boxes, splits = state.boxes.locate(whole.to_unit(settings)), []
        cross_s = (state.boxes.dimensions + 1) * (study.bench.settle_s + study.bench.average_s + _arm_s(study))
        while savings.any() and memory["spent_hours"] < self.time_share * state.bench_hours:
            best, began = (
                int(np.argmax(savings / (whole.travel_s(state.position, settings) + cross_s))),
                state.bench_hours,
            )
            impact = _cross_measure(settings[best], boxes[best], totals[best], state, bench)
            splits += [Split(int(boxes[best]), [int(np.argmax(impact))])] if impact.any() else []
            savings[boxes == boxes[best]] = 0
            memory["spent_hours"] += state.bench_hours - began
        return splits


def _records(state: State, since_s: float) -> tuple[Floats, Floats, list[Total]]:
    """The new points that lead their stacks: the setting, the share of the limit that it saves, and the total."""
    study, points = state.study, state.reduced
    cell = study.grid.locate(points[study.map.speed], points[study.map.torque])
    points, cell = points.take(cell >= 0), cell[cell >= 0]
    settings = points.matrix(study.actuators)
    inside = np.asarray(((settings >= state.domain.lower) & (settings <= state.domain.upper)).all(axis=1))
    rows, savings, totals = [], [], []
    for cycle in study.cycles:
        for total in (total for total in cycle.totals if total.limit):
            rate = total.rate(points)
            order = np.lexsort((rate, cell))
            leads = np.r_[True, np.diff(cell[order]) != 0]
            # The best of each stack, and the best of that stack without it.
            pair = np.flatnonzero(leads[:-1] & ~leads[1:])
            best, second = order[pair], order[pair + 1]
            saving = cycle.seconds[cell[best]] * (rate[second] - rate[best]) / abs(total.limit or 1.0)
            new = (points.time_s[best] > since_s) & inside[best] & (saving > 0)
            rows += best[new].tolist()
            savings += saving[new].tolist()
            totals += [total] * int(new.sum())
    return settings[rows], np.array(savings), totals


def _cross_measure(centre: Floats, box: int, total: Total, state: State, bench: Bench) -> Floats:
    """How much the total changes over the box's side, for each dynamic actuator; zero where noise could explain it."""
    whole, boxes = state.study.domain, state.boxes
    sides, middle = boxes.upper[box] - boxes.lower[box], (boxes.upper[box] + boxes.lower[box]) / 2
    impact, unit = np.zeros(len(sides)), whole.to_unit(centre)
    lengths = np.minimum(sides / 4, whole.to_unit(whole.lower + whole.rate * _arm_s(state.study)))
    if (at_centre := bench.read_steady(centre)) is None:
        return impact
    for axis in np.flatnonzero(state.domain.dynamic[whole.dynamic] & (sides > 0.5**boxes.max_depth)):
        moved = unit.copy()
        moved[axis] += np.copysign(lengths[axis], middle[axis] - unit[axis])
        arm = whole.snap(np.clip(whole.from_unit(moved), state.domain.lower, state.domain.upper))
        length = abs(whole.to_unit(arm)[axis] - unit[axis])
        if length > 0 and (reading := bench.read_steady(arm)) is not None:
            noise = sum(abs(f) * np.hypot(reading.error(n), at_centre.error(n)) for n, f in total.factors.items())
            change = np.abs(total.rate(reading) - total.rate(at_centre)) - 2 * noise
            impact[axis] = max(change[0], 0.0) * sides[axis] / length
    return impact


def _arm_s(study: Study) -> float:
    """The longest that the move along one arm may take: a slow actuator gets a short arm."""
    return max(2 * study.bench.settle_s, 30 * study.bench.sample_s)
