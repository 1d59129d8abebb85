"""The graph of the boxes that a phase can reach, and shortest paths in it."""

from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from kennfeld import BoxGrid, Domain, Floats, Ints

Router = Literal["scipy", "networkx"]


class BoxGraph:
    """The boxes that meet a phase's domain, cut down to it and numbered anew.

    Attributes:
        lower: Low corners as whole settings, shape (boxes, m).
        upper: High corners.
        volumes: Over the actuators that the phase leaves free, relative to the study's ranges.
        edges: The pairs of boxes that share a face, sorted.
        travel_s: For each edge, from centre to centre.
    """

    def __init__(self, boxes: BoxGrid, whole: Domain, phase: Domain) -> None:
        self._boxes, self._whole = boxes, whole
        self._low, self._high = whole.to_unit(phase.lower), whole.to_unit(phase.upper)
        lower, upper = np.maximum(boxes.lower, self._low), np.minimum(boxes.upper, self._high)
        free = self._high > self._low
        holds_fixed = (boxes.lower <= self._low) & ((self._low < boxes.upper) | (boxes.upper == 1))
        meets = np.where(free, upper > lower, holds_fixed).all(axis=1)
        self._number = np.where(meets, np.cumsum(meets) - 1, -1)
        self.lower, self.upper = whole.from_unit(lower[meets]), whole.from_unit(upper[meets])
        self.volumes = (upper - lower)[meets][:, free].prod(axis=1)
        edges = self._number[boxes.edges()]
        self.edges = edges[(edges >= 0).all(axis=1)]
        centres = (self.lower + self.upper) / 2
        self.travel_s = whole.travel_s(centres[self.edges[:, 0]], centres[self.edges[:, 1]])

    def __len__(self) -> int:
        return len(self.volumes)

    def locate(self, settings: Floats) -> Ints:
        """The box nearest to each setting, given as shape (n, m)."""
        inner_high = np.where(self._high > self._low, np.nextafter(self._high, 0), self._high)
        return self._number[self._boxes.locate(np.clip(self._whole.to_unit(settings), self._low, inner_high))]

    def count(self, settings: Floats) -> Floats:
        """How many of the settings lie in each box. Those outside the phase's domain lie in none."""
        unit = self._whole.to_unit(settings)
        inside = ((unit >= self._low - 1e-9) & (unit <= self._high + 1e-9)).all(axis=1)
        return np.bincount(self.locate(settings[inside]), minlength=len(self)).astype(float)

    def path(self, weights: Floats, start: int, goal: int, router: Router) -> list[int]:
        """The boxes of a lightest path, with both ends, by Dijkstra's algorithm."""
        if router == "networkx":
            import networkx

            graph = networkx.empty_graph(len(self))
            graph.add_weighted_edges_from(zip(*self.edges.T.tolist(), weights.tolist(), strict=True))
            return list(networkx.dijkstra_path(graph, start, goal))
        rows = np.searchsorted(self.edges[:, 0], np.arange(len(self) + 1))
        matrix = csr_array((weights, self.edges[:, 1].astype(np.int32), rows.astype(np.int32)), shape=(len(self),) * 2)
        _, towards_goal = dijkstra(matrix, directed=False, indices=goal, return_predecessors=True)
        path = [start]
        while path[-1] != goal:
            path.append(int(towards_goal[path[-1]]))
        return path
