"""Step VI of the paper: finer boxes where a point emits less than all before it."""

import attrs
import numpy as np
from attrs.validators import ge

from kennfeld import Bench, Floats, Points, Split, State, hookimpl

_MEMORY = "asymmetric.tested_until_s"


@attrs.frozen(kw_only=True, eq=False)
class AsymmetricRefiner:
    """Cross-measure at a point that beats its cell on a limited emission, and halve its box along the actuator that
    changes this emission most.

    Of a round's new records, those that save most of a limit come first.

    Attributes:
        crosses: The most cross-measurements in one round.
        time_share: No further one begins once they have taken this share of the round's bench time.
    """

    crosses: int = attrs.field(default=4, validator=ge(1))
    time_share: float = attrs.field(default=0.1, validator=ge(0))

    @hookimpl
    def refine_boxes(self, state: State, bench: Bench) -> list[Split]:
        since_s, began_s = state.memory.get(_MEMORY, 0.0), 3600 * state.bench_hours
        splits: dict[int, Split] = {}
        for setting, factors in _records(state, since_s):
            box = int(state.boxes.locate(state.study.domain.to_unit(setting[None]))[0])
            if box in splits:
                continue
            impact = _cross_measure(setting, box, factors, state, bench)
            splits[box] = Split(box, [int(np.argmax(impact))] if impact.any() else [])
            if len(splits) == self.crosses or 3600 * state.bench_hours - began_s > self.time_share * (
                began_s - since_s
            ):
                break
        state.memory[_MEMORY] = 3600 * state.bench_hours
        return [split for split in splits.values() if split.axes]


def _records(state: State, since_s: float) -> list[tuple[Floats, dict[str, float]]]:
    """The new points that are the best of their stacks, each with the factors of the total that it is best in."""
    study, points = state.study, state.reduced
    cell = study.grid.locate(points[study.map.speed], points[study.map.torque])
    points, cell = points.take(cell >= 0), cell[cell >= 0]
    settings = points.matrix(study.actuators)
    inside = ((settings >= state.domain.lower) & (settings <= state.domain.upper)).all(axis=1)
    found = []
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
            found += [(gain, row, dict(total.factors)) for gain, row in zip(saving[new], best[new], strict=True)]
    return [(settings[row], factors) for _, row, factors in sorted(found, key=lambda record: -record[0])]


def _cross_measure(centre: Floats, box: int, factors: dict[str, float], state: State, bench: Bench) -> Floats:
    """How much the emission changes over the box's side, for each dynamic actuator; zero where that is unknown."""

    def emission(reading: Points) -> float:
        return sum(factor * float(reading[name][0]) for name, factor in factors.items())

    whole, boxes = state.study.domain, state.boxes
    sides, middle = boxes.upper[box] - boxes.lower[box], (boxes.upper[box] + boxes.lower[box]) / 2
    impact, unit = np.zeros(len(sides)), whole.to_unit(centre)
    at_centre = bench.read_steady(centre)
    if at_centre is None:
        return impact
    for axis in np.flatnonzero(state.domain.dynamic[whole.dynamic] & (sides > 0.5**boxes.max_depth)):
        moved = unit.copy()
        moved[axis] += np.copysign(sides[axis] / 4, middle[axis] - unit[axis])
        arm = whole.snap(np.clip(whole.from_unit(moved), state.domain.lower, state.domain.upper))
        length = abs(whole.to_unit(arm)[axis] - unit[axis])
        if length > 0 and (reading := bench.read_steady(arm)) is not None:
            impact[axis] = abs(emission(reading) - emission(at_centre)) * sides[axis] / length
    return impact
