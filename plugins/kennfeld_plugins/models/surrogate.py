"""The engine as the guided strategy knows it: a model of each channel that matters."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from scipy.special import softmax

from kennfeld import Floats, Points, Study
from kennfeld_plugins.models.channel import Channel, Scale
from kennfeld_plugins.models.cliff import Cliff
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.lesson import Lesson
from kennfeld_plugins.models.network import Fit, Network

NEAR = 0.15
"""At this distance from the data, in actuator ranges, a model is taken to err by its misfit; four times at twice."""
REGROWTH = 3.0
"""A network is started afresh, and larger, once the data have grown by this factor."""


@attrs.frozen(eq=False)
class Edge:
    """An end of a measurand's range that the engine comes near. ``sign`` is 1 for the upper end, -1 for the lower."""

    name: str
    sign: int
    bound: float


@attrs.frozen(eq=False)
class Surrogate:
    """Models of the judged channels, and of the measurands that have an edge.

    Attributes:
        visited: The settings that they were fitted at, in the unit cube.
    """

    channels: Mapping[str, Channel]
    edges: tuple[Edge, ...]
    visited: Floats

    def __getitem__(self, name: str) -> Channel:
        return self.channels[name]

    def beyond(self, edge: Edge, unit: Floats, noises: float) -> Floats:
        """How far points lie beyond an edge that is moved inwards by so many deviations of noise, in levels."""
        channel = self[edge.name]
        bound = edge.bound - edge.sign * noises * channel.scatter(edge.bound)
        return edge.sign * (channel.levels(unit) - channel.scale.level(bound))

    def gaps(self, unit: Floats) -> Floats:
        """The way to each point from the data near it, in units of `NEAR`."""
        weights = softmax(-cdist(unit, self.visited, "sqeuclidean") / NEAR**2, axis=1)
        return np.asarray((unit - weights @ self.visited) / NEAR)

    def saved(self) -> dict[str, Any]:
        """As plain values for ``state.memory``."""
        channels = {name: channel.saved() for name, channel in self.channels.items()}
        return {
            "channels": channels,
            "edges": [list(attrs.astuple(edge)) for edge in self.edges],
            "visited": self.visited,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Surrogate":
        """The inverse of `saved`."""
        channels = {name: Channel.restored(channel) for name, channel in saved["channels"].items()}
        return cls(channels, tuple(Edge(*edge) for edge in saved["edges"]), saved["visited"])

    @classmethod
    def learn(
        cls, study: Study, history: History, focus: Floats, before: "Surrogate | None", rng: Generator, *, quick: bool
    ) -> "Surrogate":
        """Fit to ``history``, starting from ``before``. A ``quick`` fit only adjusts the networks that exist."""
        edges = tuple(_edges(study, history.points))
        known, channels = dict(before.channels if before else {}), {}
        blocks = int(history.blocks[-1]) + 1
        for name in dict.fromkeys([*study.judged, *(edge.name for edge in edges)]):
            if name in study.actuators:
                channels[name] = _actuator(study, name)
                continue
            values, old = history.points[name], known.get(name)
            own = [edge for edge in edges if edge.name == name]
            judged = name in study.judged
            lesson = Lesson(
                history=history,
                values=values,
                focus=focus if judged else _near(values, own),
                lag_s=study.measurands[name].lag_s,
            )
            period_s = study.bench.sample_s
            if not judged and len(own) == 1 and (cliff := Cliff.find(lesson, own[0].bound, period_s)):
                channels[name] = cliff.learn(
                    old if quick else None, channels[study.map.torque].fit.network, period_s, rng
                )
            elif old and not old.window and (quick or blocks < REGROWTH * old.born):
                channels[name] = lesson.improve(old, 4 if quick else 10 if judged else 6)
            else:
                sizes = _sizes(history.unit.shape[1], blocks)
                channels[name] = lesson.start(_scale(study, name, values, own), sizes, old.lag_s if old else 1.0, rng)
        return cls(channels, edges, history.centres)


def _edges(study: Study, points: Points) -> Iterable[Edge]:
    for name, measurand in study.measurands.items():
        values = points[name][np.isfinite(points[name])]
        if len(values) < 10 or values.min() == values.max():
            continue
        for sign, bound in zip((-1, 1), measurand.range, strict=True):
            beyond = sign * (values - bound)
            # A channel that only approaches zero, or that saturates on its bound, is in no danger there.
            natural = (sign < 0 and bound <= 0 <= values.min()) or (beyond == 0).mean() > 0.01
            if beyond.max() > 0 or (not natural and beyond.max() > -0.3 * np.ptp(values)):
                yield Edge(name, sign, float(bound))


def _near(values: Floats, edges: list[Edge]) -> Floats:
    """A channel that only guards the engine needs to be right only near its edges."""
    distance = np.min([np.abs(values - edge.bound) for edge in edges], axis=0)
    return np.asarray(0.4 + 1.2 * np.exp(-distance / (np.nanstd(values) + 1e-300)))


def _scale(study: Study, name: str, values: Floats, edges: list[Edge]) -> Scale:
    """Logarithmic for flows, which are products and have relative errors; linear for the axes."""
    values, (low, high) = values[np.isfinite(values)], study.measurands[name].range
    size = float(np.abs(values).max()) or high - low or 1.0
    if name in (study.map.speed, study.map.torque) or values.min() < -0.1 * size:
        knee = 10 * max(size, high - low)
        return Scale.of(values, knee, min(0.1 * (high - low), size) / knee)
    bounds = [abs(edge.bound) for edge in edges if edge.bound]
    if name not in study.judged:
        return Scale.of(values, 0.5 * min(bounds, default=size), 0.15)
    knee = max(0.3 * float(np.quantile(values, 0.1)), 0.01 * float(np.abs(values).mean()), 1e-6 * size)
    return Scale.of(values, knee, 0.3)


def _sizes(inputs: int, blocks: int) -> tuple[int, int, int]:
    first = int(np.clip(blocks**0.5 / 1.8, 5, min(4 + 2 * inputs, 18)))
    return inputs, first, max(4, 2 * first // 3)


def _actuator(study: Study, name: str) -> Channel:
    """A judged channel that is an actuator is known exactly: a network with only the linear term."""
    domain, (low, high) = study.domain, study.actuators[name].range
    own = np.array(domain.names)[domain.dynamic] == name
    weights = np.concatenate([np.zeros(len(own) + 4), own, [0.0]])
    knee = 1e7 * (max(abs(low), abs(high)) or 1.0)
    scale = Scale(knee=knee, centre=(low + high) / 2 / knee, spread=((high - low) or 1.0) / 2 / knee)
    fit = Fit(Network((len(own), 1, 1), weights), np.empty(0), np.zeros((1, len(weights))))
    return Channel(scale=scale, fit=fit, lag_s=0.0, misfit=0.0)
