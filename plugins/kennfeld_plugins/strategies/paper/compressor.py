"""The paper's adaptive space compressor."""

import attrs
import numpy as np
from attrs.validators import gt, le
from numpy.random import Generator
from scipy.spatial import KDTree

from kennfeld import Bools, Floats, Ints, Points, State, hookimpl
from kennfeld_plugins.strategies.paper.common import cells_of

STACK_DISTANCE = 2.0
"""Stacks lie this far apart along a coordinate of their own: farther than any threshold, so that none is emptied."""


@attrs.frozen(kw_only=True, eq=False)
class Compressor:
    """Thin the data until no two points of a map cell lie close together, by the measure of their boxes.

    Points closer than a threshold are joined in a graph, and the point with the most edges is removed until no edge
    is left. Where the boxes are fine, more points stay. Distances are relative to the actuators' ranges.

    Attributes:
        spacing: The threshold, as a share of the mean side of the smaller of the two points' boxes.
    """

    spacing: float = attrs.field(default=0.05, validator=[gt(0), le(1)])

    @hookimpl
    def uses_roles(self) -> list[str]:
        return ["refiner"]

    @hookimpl
    def clean_data(self, data: Points, state: State, rng: Generator) -> Points:
        study = state.study
        boxes = state.boxes
        if not len(data) or not boxes.dimensions:
            return data
        unit = study.domain.to_unit(data.matrix(study.actuators))
        sides = boxes.upper - boxes.lower
        geometric_mean = 2 ** np.log2(sides).mean(axis=1)
        radius = self.spacing * geometric_mean[boxes.locate(unit)]
        return data.take(compress(unit, radius, cells_of(study, data), rng))


def compress(unit: Floats, radius: Floats, stack: Ints, rng: Generator) -> Ints:
    """The rows that stay, in order: no two of one ``stack`` are within the smaller of their two radii."""
    rows = _one_per_voxel(unit, radius, stack)
    points = np.column_stack([unit[rows], STACK_DISTANCE * stack[rows]])
    pairs = close_pairs(points, radius[rows])
    tie_break = rng.permutation(len(rows))
    return rows[isolate(pairs, tie_break)]


def _one_per_voxel(unit: Floats, radius: Floats, stack: Ints) -> Ints:
    """Of points that are all joined to each other at most one stays; dropping the rest first keeps the graph small."""
    side = radius / np.sqrt(unit.shape[1])  # A voxel's diagonal is the radius.
    voxels = np.column_stack([unit // side[:, None], radius, stack])
    order = np.lexsort(voxels.T)
    differs_from_last = np.diff(voxels[order], axis=0).any(axis=1)
    first_of_voxel = np.r_[True, differs_from_last]
    return np.sort(order[first_of_voxel])


def close_pairs(points: Floats, radius: Floats) -> Ints:
    """The edges of the threshold graph, each once, shape (e, 2)."""
    found = [np.empty((0, 2), np.intp)]
    for threshold in np.unique(radius):
        own = np.flatnonzero(radius == threshold)
        tree = KDTree(points[own])
        among_own = tree.query_pairs(threshold, output_type="ndarray")
        found.append(own[among_own])
        coarser = np.flatnonzero(radius > threshold)
        if coarser.size:
            mixed = tree.sparse_distance_matrix(KDTree(points[coarser]), threshold, output_type="ndarray")
            ends = own[mixed["i"]], coarser[mixed["j"]]
            found.append(np.column_stack(ends))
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
        degree = np.bincount(first, minlength=size)
        degree += np.bincount(second, minlength=size)
        priority = degree * size + rank
        outranked = np.where(priority[first] < priority[second], first, second)
        goes = degree > 0
        goes[outranked] = False
        stays &= ~goes
        remaining = stays[first] & stays[second]
        first = first[remaining]
        second = second[remaining]
    return stays
