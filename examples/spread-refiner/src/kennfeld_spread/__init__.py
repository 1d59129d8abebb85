"""A refiner that splits the boxes in which a channel varies most."""

from collections.abc import Iterator

import attrs
import numpy as np

from kennfeld import Floats, Split, State, Study, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class SpreadRefiner:
    """Halve the boxes whose halves differ most in one channel, as a regression tree would. Measures nothing.

    Attributes:
        channel: The measurand to follow; by default the objective.
        splits: Boxes to halve in each round.
        least_points: Data that each half must hold.
    """

    channel: str | None = None
    splits: int = attrs.field(default=4, validator=attrs.validators.gt(0))
    least_points: int = attrs.field(default=3, validator=attrs.validators.gt(0))

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        known = self.channel is None or self.channel in study.measurands
        return [] if known else [f'The channel "{self.channel}" is no measurand of this study.']

    @hookimpl
    def refine_boxes(self, state: State) -> list[Split]:
        best = {}
        for _, box, axis in sorted(self._candidates(state), reverse=True):
            best.setdefault(box, Split(box, [axis]))
        return list(best.values())[: self.splits]

    def _candidates(self, state: State) -> Iterator[tuple[float, int, int]]:
        """Gain, box and axis of each halving that leaves enough data on both sides."""
        study, boxes = state.study, state.boxes
        unit = study.domain.to_unit(state.data.matrix(study.actuators))
        values, homes = state.data[self.channel or study.objective.minimize], boxes.locate(unit)
        for box in np.unique(homes).tolist():
            inside, middle = homes == box, (boxes.lower[box] + boxes.upper[box]) / 2
            for axis, upper in enumerate((unit[inside] >= middle).T):
                if min(upper.sum(), (~upper).sum()) >= self.least_points:
                    yield _gain(values[inside][upper], values[inside][~upper]), box, axis


def _gain(one: Floats, other: Floats) -> float:
    """The drop in the sum of squares when two halves each get their own mean."""
    return float(len(one) * len(other) / (len(one) + len(other)) * (one.mean() - other.mean()) ** 2)
