"""Steps IV and V of the paper: finer boxes where the engine is not smooth."""

import attrs
import numpy as np
from attrs.validators import ge, gt

from kennfeld import Split, State, hookimpl
from kennfeld_plugins.strategies.paper.local_fit import left_out_errors

_MEMORY = "symmetric.tested_until_s"


@attrs.frozen(kw_only=True, eq=False)
class SymmetricRefiner:
    """Halve a box along every dynamic actuator where a local quadratic fit misses a new point.

    Attributes:
        tolerance: The largest miss that passes, as a share of the spread of the channel's data.
        surplus: The neighbours in a fit, as a multiple of the fewest that determine a quadratic.
        new_boxes: The most boxes that one round adds, the worst misses first. One split is always allowed.
    """

    tolerance: float = attrs.field(default=0.05, validator=gt(0))
    surplus: float = attrs.field(default=1.5, validator=ge(1))
    new_boxes: int = attrs.field(default=128, validator=ge(1))

    @hookimpl
    def refine_boxes(self, state: State) -> list[Split]:
        study, boxes = state.study, state.boxes
        points = state.reduced
        settings = points.matrix(study.actuators)
        inside = ((settings >= state.domain.lower) & (settings <= state.domain.upper)).all(axis=1)
        points, unit = points.take(inside), study.domain.to_unit(settings[inside])
        axes = np.flatnonzero(state.domain.dynamic[study.domain.dynamic])
        values = points.matrix(name for name in study.judged if name in study.measurands)
        new = np.flatnonzero(~(points.time_s <= state.memory.get(_MEMORY, -1.0)))
        state.memory[_MEMORY] = 3600 * state.bench_hours
        if not (new.size and axes.size and values.size):
            return []
        errors = left_out_errors(unit[:, axes], values, new, self.surplus)
        spread = np.ptp(values, axis=0)
        worst = np.zeros(len(boxes))
        np.maximum.at(worst, boxes.locate(unit[new]), np.abs(errors / np.where(spread > 0, spread, np.inf)).max(axis=1))
        divisible = ((boxes.upper - boxes.lower)[:, axes] > 0.5**boxes.max_depth).any(axis=1)
        rough = np.flatnonzero((worst > self.tolerance) & divisible)
        most = max(1, self.new_boxes // (2 ** len(axes) - 1))
        return [Split(int(box), axes.tolist()) for box in rough[np.argsort(-worst[rough], kind="stable")[:most]]]
