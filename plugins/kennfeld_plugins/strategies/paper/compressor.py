"""The paper's adaptive space compressor."""

import attrs
import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from kennfeld import Bools, Floats, Ints, Points, State, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class Compressor:
    """Thin the data until no two points of a map cell lie close together, by the measure of their boxes.

    Points closer than a threshold are joined in a graph, and the point with the most edges is removed until no edge
    is left. Where the boxes are fine, more points stay. Distances are relative to the actuators' ranges.

    Attributes:
        spacing: The threshold, as a share of the mean side of the smaller of the two points' boxes.
    """

    spacing: float = attrs.field(default=0.05, validator=[attrs.validators.gt(0), attrs.validators.le(1)])

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        study, boxes = state.study, state.boxes
        if not len(data) or not boxes.dimensions:
            return data
        unit = study.domain.to_unit(data.matrix(study.actuators))
        sides = 2 ** np.log2(boxes.upper - boxes.lower).mean(axis=1)
        stack = study.grid.locate(data[study.map.speed], data[study.map.torque])
        return data.take(compress(unit, self.spacing * sides[boxes.locate(unit)], stack, rng))


def compress(unit: Floats, radius: Floats, stack: Ints, rng: Generator) -> Ints:
    """The rows that stay, in order: no two of one ``stack`` are within the smaller of their two radii."""
    rows = _one_per_voxel(unit, radius, stack)
    # A coordinate of its own keeps the stacks apart, so that none is emptied.
    pairs = close_pairs(np.column_stack([unit[rows], 2.0 * stack[rows]]), radius[rows])
    return rows[isolate(pairs, rng.permutation(len(rows)))]


def _one_per_voxel(unit: Floats, radius: Floats, stack: Ints) -> Ints:
    """Of points that are all joined to each other at most one stays; dropping the rest first keeps the graph small."""
    side = radius / np.sqrt(unit.shape[1])
    voxels = np.column_stack([unit // side[:, None], radius, stack])
    order = np.lexsort(voxels.T)
    return np.sort(order[np.r_[True, np.diff(voxels[order], axis=0).any(axis=1)]])


def close_pairs(points: Floats, radius: Floats) -> Ints:
    """The edges of the threshold graph, each once, shape (e, 2)."""
    found = [np.empty((0, 2), np.intp)]
    for level in np.unique(radius):
        own, coarser = np.flatnonzero(radius == level), np.flatnonzero(radius > level)
        tree = KDTree(points[own])
        found.append(own[tree.query_pairs(level, output_type="ndarray")])
        if coarser.size:
            mixed = tree.sparse_distance_matrix(KDTree(points[coarser]), level, output_type="ndarray")
            found.append(np.column_stack([own[mixed["i"]], coarser[mixed["j"]]]))
    return np.concatenate(found)


def isolate(pairs: Ints, rank: Ints) -> Bools:
    """Which nodes stay when the one of highest degree, then highest ``rank``, is removed until no edge is left.

    A node that outranks all its neighbours is removed before any of them, whatever happens elsewhere.
    So all such nodes go at once, with the same result as one by one.
    """
    size = len(rank)
    stays = np.ones(size, bool)
    first, second = pairs.T
    while first.size:
        degree = np.bincount(first, minlength=size) + np.bincount(second, minlength=size)
        priority = degree * size + rank
        goes = degree > 0
        goes[np.where(priority[first] < priority[second], first, second)] = False
        stays &= ~goes
        left = stays[first] & stays[second]
        first, second = first[left], second[left]
    return stays
