"""What both refiners need: the points to judge by, and where the boxes can still be halved."""

import numpy as np

from kennfeld import Bools, BoxGrid, Origin, Points, State, Study
from kennfeld_plugins.strategies.paper.compressor import Compressor


def evidence(state: State) -> Points:
    """The cleaned points; or, where the cleaner put a model's proposals in their place, the measured data, thinned.

    A model is smooth and has one proposal a cell, so its proposals show neither a rough spot nor a record.
    A point that was only shifted is a prediction too, but it keeps the time of its sample.
    """
    reduced = state.reduced
    proposed = (reduced.origin == Origin.PREDICTED) & np.isnan(reduced.time_s)
    if not proposed.all():
        return reduced
    # Seeded alike in every round, so that the same points tend to stay.
    rng = np.random.default_rng(state.study.seed)
    return Compressor().clean_data(state.data, state, rng)


def free_axes(state: State) -> Bools:
    """The axes of the boxes along which the present phase may move."""
    return state.domain.dynamic[state.study.domain.dynamic]


def divisible(boxes: BoxGrid) -> Bools:
    """For each box and axis, whether it may be halved again."""
    smallest_side = 1 / 2**boxes.max_depth
    return boxes.upper - boxes.lower > smallest_side


def review_room(study: Study, refiner: str, halvings: int) -> list[str]:
    """A warning if the first boxes leave no room for a split along so many axes."""
    strategy = study.strategy
    dimensions = int(study.domain.dynamic.sum())
    first_boxes = _first_box_count(dimensions, strategy.grid_depth, strategy.max_boxes)
    needed = first_boxes + 2**halvings - 1
    if needed > strategy.max_boxes:
        reason = f"a split would make {needed:,} boxes, more than strategy.max_boxes = {strategy.max_boxes}"
    elif first_boxes >= 2 ** (dimensions * strategy.max_grid_depth):
        reason = f"the boxes begin as fine as strategy.max_grid_depth = {strategy.max_grid_depth} allows"
    else:
        return []
    return [f'refiners: "{refiner}" has no effect, as {reason}. Raise that, or leave this refiner out.']


def _first_box_count(dimensions: int, depth: int, most: int) -> int:
    """The boxes that ``strategy.grid_depth`` makes, as far as ``strategy.max_boxes`` allows."""
    if not dimensions:
        return 1
    added_per_split = 2**dimensions - 1
    affordable = 1 + (most - 1) // added_per_split * added_per_split
    return int(min(2 ** (dimensions * depth), affordable))
