"""Bringing settings onto their breakpoints, on the models."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.models.engine import EngineModels

MOST_ITERATIONS = 8
LONGEST_MOVE = 0.2
"""In one iteration, as a share of the actuator's range."""
CLOSE_ENOUGH = 1e-5
"""As a share of the axis."""
DAMPING = 1e-6
"""Keeps the move finite where an actuator has no effect."""
WEAKEST_LOAD = 0.25
"""Where the load has less than this share of its usual effect on the torque, it is taken to have that share."""


@attrs.frozen(eq=False)
class Trimmer:
    """Moves one actuator for each measured axis.

    Attributes:
        columns: Those actuators, in the order of ``space.axes``.
    """

    space: MapSpace
    models: EngineModels
    columns: Ints

    @classmethod
    def of(cls, space: MapSpace, models: EngineModels, unit: Floats) -> "Trimmer":
        """With ``map.load`` for the torque, or else the actuator that moves an axis most near the map ``unit``."""
        columns: list[int] = []
        room = (space.upper - space.lower).max(axis=0)
        for axis in space.axes:
            effect = np.abs(models[axis.name].gradient(unit).mean(axis=0)) * room
            available = space.movable & ~np.isin(np.arange(space.dimensions), columns)
            if axis.name == space.study.map.torque and space.load is not None:
                columns.append(space.load)
            elif available.any():
                columns.append(int(np.where(available, effect, -1.0).argmax()))
        return cls(space, models, np.array(columns, np.intp))

    @property
    def is_trimmed(self) -> Bools:
        """For each actuator, whether it is among `columns`."""
        return np.isin(np.arange(self.space.dimensions), self.columns)

    def trim(self, unit: Floats, targets: Sequence[Floats], box: tuple[Floats, Floats]) -> Floats:
        """The settings near ``unit``, shape (..., n, d), within ``box``, whose axes come nearest to ``targets``.

        It is Newton's method, and keeps the best iterate of each setting.
        """
        if not self.columns.size:
            return unit
        shape = unit.shape
        lower, upper = (np.broadcast_to(end, shape).reshape(-1, shape[-1]) for end in box)
        wanted = np.column_stack([np.broadcast_to(target, shape[:-1]).ravel() for target in targets])
        best = unit.reshape(-1, shape[-1]).copy()
        least_miss = np.full(len(best), np.inf)
        rows, trial = np.arange(len(best)), best.copy()
        for _ in range(MOST_ITERATIONS):
            misses = self._misses(trial, wanted[rows])
            size = np.abs(misses).sum(axis=1)
            better = size < least_miss[rows]
            going_on = (size < least_miss[rows] - CLOSE_ENOUGH) & (size > CLOSE_ENOUGH)
            best[rows[better]], least_miss[rows[better]] = trial[better], size[better]
            if not going_on.any():
                break
            rows, trial = rows[going_on], trial[going_on]
            trial[:, self.columns] += self._newton_move(trial, misses[going_on])
            trial = np.clip(trial, lower[rows], upper[rows])
        return best.reshape(shape)

    def per_torque(self, unit: Floats, names: Iterable[str]) -> dict[str, Floats]:
        """How much these channels rise when the load is trimmed to one more unit of torque. Empty if it never is."""
        study = self.space.study
        if study.map.torque in study.actuators or not self.columns.size:
            return {}
        load = self.columns[0]
        slopes = self.models[study.map.torque].gradient(unit)[:, load]
        usual = np.median(slopes) or 1.0
        torque_slopes = usual * np.maximum(slopes / usual, WEAKEST_LOAD)
        return {name: self.models[name].gradient(unit)[:, load] / torque_slopes for name in names}

    def _misses(self, unit: Floats, wanted: Floats) -> Floats:
        """As shares of the axes, shape (n, axes)."""
        axes = self.space.axes
        return (wanted - np.column_stack([self.models[axis.name](unit) for axis in axes])) / [a.span for a in axes]

    def _newton_move(self, unit: Floats, misses: Floats) -> Floats:
        slopes = [self.models[axis.name].gradient(unit)[:, self.columns] / axis.span for axis in self.space.axes]
        jacobian = np.stack(slopes, axis=1)
        normal = jacobian.mT @ jacobian + DAMPING * np.eye(len(self.columns))
        move = np.linalg.solve(normal, jacobian.mT @ misses[..., None])[..., 0]
        return np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
