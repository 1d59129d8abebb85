"""Optimise all cells of a map together on a model: least objective, within the limits, the ranges and the steps.

It is gradient descent (Adam) on a Lagrangian. The torque is kept exact by moving the load actuator along;
each limit has a price that rises while it is exceeded; ranges and steps are penalties.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from kennfeld import Bools, Floats, Points, State
from kennfeld_plugins.strategies.sobol_gp.engine import EngineModel

_STEP_USED = 0.85  # The rest of each step is room for trimming and repair.
# First and last pace, and the stiffness of the penalties: stiff ones from the start would drown the objective.
_STAGES = ((0.08, 0.04, 1.0), (0.04, 0.015, 4.0), (0.015, 0.002, 20.0))
_CLEARANCE = 0.05  # From a cliff, on the scale 0..1.
_DEAREST = 30.0  # The highest price: this many per cent of the objective for one per cent of a limit.


class MapSearch:
    """The search's state. Cells that are not ``free`` keep their start, and bind their neighbours.

    Attributes:
        unit: The dynamic actuators of each cell, scaled to 0..1, shape (cells, d).
        prices: For each of ``state.limits``, the share of the objective paid for a share of the limit.
        reached: The cells that the model can bring to their target within the ranges.
    """

    def __init__(
        self, model: EngineModel, state: State, start: Floats, *, free: Bools, targets: Mapping[str, Floats]
    ) -> None:
        """``targets`` gives each cell's value of the two axis channels."""
        study, domain = state.study, state.study.domain
        self._model, self._study, self._free, self._targets = model, study, free, targets
        self._limits, self._weights = state.limits, state.weights
        names = [name for name, varies in zip(domain.names, domain.dynamic, strict=True) if varies]
        self._steps = _STEP_USED * (domain.step[domain.dynamic] / (domain.upper - domain.lower)[domain.dynamic])
        start = start.copy()
        for name in targets.keys() & study.actuators:
            start[free, domain.names.index(name)] = targets[name][free]
        self.unit = np.clip(domain.to_unit(start), 0, 1)
        self._movable = np.array([name not in targets for name in names])
        self._load = None
        if study.map.torque in study.measurands and self._movable.any():
            strength = np.abs(model.predict(study.map.torque, self.unit)[1]).mean(axis=0) * self._movable
            self._load = names.index(study.map.load) if study.map.load in names else int(np.argmax(strength))
        self.prices, self._share, self._stiffness = np.full(len(self._limits), 0.02), 1.0, 1.0
        self.reached = ~state.unreachable
        self._momentum, self._power, self._count = np.zeros_like(self.unit), np.zeros_like(self.unit), 0

    def optimise(self, share: float, iterations: int = 240) -> None:
        """Search in three ever finer stages, aiming at this ``share`` of each limit."""
        self._share = share
        for first, last, self._stiffness in _STAGES:
            for pace in np.geomspace(first, last, iterations // 3):
                excess = self._advance(pace)
                self.prices = np.clip(self.prices * np.exp(np.clip(1.5 * excess, -0.12, 0.12)), 1e-3, _DEAREST)
            self.reached = np.where(self._free, self._reaches(), self.reached)

    def variants(self, factors: Iterable[float]) -> Iterator[Floats]:
        """Go on at each of these multiples of the prices found, and yield maps from the way."""
        found = self.prices
        for factor in factors:
            self.prices = factor * found
            for paces in np.geomspace(0.015, 0.002, 24).reshape(2, -1):
                for pace in paces:
                    self._advance(pace)
                yield self.settings()

    def _advance(self, pace: float) -> Floats:
        """One step of about ``pace`` at the present prices. Returns the share by which each limit was exceeded."""
        study, model = self._study, self._model
        scores = {name: channel.predict_score(self.unit) for name, channel in model.channels.items()}
        predicted = {name: model.channels[name].unscore(*score) for name, score in scores.items()}
        predicted |= {name: model.predict(name, self.unit) for name in study.judged if name not in predicted}
        gradient, stake, excess = self._lagrangian(predicted)
        # A penalty must outweigh what its cell, and any cell that pulls at it, has at stake.
        pairs = study.grid.neighbours
        np.maximum.at(stake, pairs.ravel(), stake[pairs[:, ::-1].ravel()])
        stiffness = self._stiffness * stake[:, None]
        gradient += stiffness * self._range_penalty(scores) + self._step_penalty(stiffness)
        gradient = self._along_the_targets(gradient, predicted, stiffness)
        self._count += 1
        self._momentum += 0.25 * (gradient - self._momentum)
        self._power += max(0.05, 1 / self._count) * (gradient**2 - self._power)
        # One scale for all actuators of a cell, with a floor under each, so that idle ones do not wander.
        scale = np.sqrt(self._power + 0.01 * self._power.mean(axis=1, keepdims=True)) + 1e-30
        self.unit[self._free] = np.clip(self.unit - pace * self._movable * self._momentum / scale, 0, 1)[self._free]
        self._trim()
        return excess

    def settings(self) -> Floats:
        """The map as it stands, trimmed, on the ECU's resolution."""
        self._trim()
        return self._study.domain.snap(self._study.domain.from_unit(self.unit))

    def priced(self, cells: Points) -> Floats:
        """What each cell's row costs: its share of the objective, plus its shares of the limits at their prices."""
        name = self._study.objective.minimize
        cost = self._weights * cells[name] / (self._weights @ np.abs(self._model.predict(name, self.unit)[0]) or 1.0)
        for limit, price in zip(self._limits, self.prices, strict=True):
            cost = cost + price * limit.seconds * limit.total.rate(cells) / (abs(limit.bound) or 1.0)
        return cost

    def _lagrangian(self, predicted: Mapping[str, tuple[Floats, Floats]]) -> tuple[Floats, Floats, Floats]:
        """Its gradient, each cell's share of it, and the excess over each limit."""
        cost, slope = predicted[self._study.objective.minimize]
        size = np.maximum(np.abs(cost), 0.1 * np.abs(cost).mean() + 1e-30)
        weights = self._weights / (self._weights @ size)
        gradient, stake, excess = weights[:, None] * slope, weights * size, []
        for limit, price in zip(self._limits, self.prices, strict=True):
            rate = sum(factor * predicted[name][0] for name, factor in limit.total.factors.items())
            rise = sum(factor * predicted[name][1] for name, factor in limit.total.factors.items())
            scale = max(abs(limit.bound), 0.1 * float(limit.seconds @ np.abs(rate)), 1e-30)
            excess.append((limit.seconds @ rate - limit.bound) / scale + 1 - self._share)
            # Answering the excess at once, and not only through the price, damps the swing between the two.
            worth = price * np.exp(np.clip(4 * excess[-1], -1.5, 1.5)) / scale
            gradient += worth * limit.seconds[:, None] * rise
            stake += worth * limit.seconds * np.abs(rate)
        return gradient, stake, np.array(excess)

    def _range_penalty(self, scores: Mapping[str, tuple[Floats, Floats]]) -> Floats:
        penalty = np.zeros_like(self.unit)
        for name, bounds in self._model.bounds.items():
            score, slope = scores[name]
            penalty += np.clip(score - np.clip(score, *bounds), -0.3, 0.3)[:, None] * slope
        for cliff in self._model.cliffs:
            distance, outward = cliff.predict_score(self.unit)
            penalty += 10 * np.clip(distance + _CLEARANCE, 0, 0.1)[:, None] * outward
        return penalty

    def _step_penalty(self, stiffness: Floats) -> Floats:
        pairs = self._study.grid.neighbours
        first, second = pairs[self.reached[pairs].all(axis=1)].T
        jump = self.unit[first] - self.unit[second]
        force = 3 * np.minimum(stiffness[first], stiffness[second]) * (jump - np.clip(jump, -self._steps, self._steps))
        penalty = np.zeros_like(self.unit)
        np.add.at(penalty, first, force)
        np.add.at(penalty, second, -force)
        return penalty

    def _along_the_targets(
        self, gradient: Floats, predicted: Mapping[str, tuple[Floats, Floats]], stiffness: Floats
    ) -> Floats:
        """Count what the load actuator must do to keep the torque; where it cannot, let the others help."""
        helping = dict.fromkeys(self._targets.keys() & self._model.channels.keys(), np.ones(len(gradient), bool))
        if self._load is not None:
            torque, slope = predicted[self._study.map.torque]
            gradient = gradient - slope * (gradient[:, self._load] / self._gain(slope))[:, None]
            gradient[:, self._load] = 0
            astray = np.abs(torque - self._targets[self._study.map.torque]) > 2 * self._study.torque_tolerance
            helping[self._study.map.torque] = astray | np.isin(self.unit[:, self._load], (0, 1))
        for name, cells in sorted(helping.items()):
            (value, slope), span = predicted[name], np.ptp(self._targets[name]) or 1.0
            miss = np.clip((value - self._targets[name]) / span, -0.1, 0.1) * cells
            gradient += 10 * stiffness * miss[:, None] * slope / span
        return gradient

    def _gain(self, slope: Floats) -> Floats:
        """Torque for each unit of load, kept away from zero where it saturates."""
        usual = np.median(slope[:, self._load]) or 1.0
        return usual * np.maximum(slope[:, self._load] / usual, 0.25)

    def _trim(self) -> None:
        if self._load is not None:
            torque, slope = self._model.predict(self._study.map.torque, self.unit)
            change = np.clip((self._targets[self._study.map.torque] - torque) / self._gain(slope), -0.15, 0.15)
            self.unit[:, self._load] = np.clip(self.unit[:, self._load] + change * self._free, 0, 1)

    def _reaches(self) -> Bools:
        name = self._study.map.torque
        miss = np.abs(self._model.predict(name, self.unit)[0] - self._targets[name])
        return (miss < 2 * self._study.torque_tolerance) & self._model.allows(self.unit, slack=0.15)
