"""Which cells a round stops at, and between which values the slow actuators drift."""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats, Ints
from kennfeld_plugins.map_optimiser.margins import WIDE
from kennfeld_plugins.strategies.guided.acquisition import SampleWorth
from kennfeld_plugins.strategies.guided.exploration.pace import Pace
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.tuning import TUNING

VARIATIONS = 4
"""A cell's worth is the mean over so many settings near its own."""
QUICK_LOAD_LEGS = 8
"""A load that crosses its range in fewer legs travels quickly."""
LEAST_SHAKINESS = 0.05
"""In tolerances. Every cell keeps some chance of a visit."""
MOST_STRANGENESS = 4.0
FRONTIER_QUANTILE = 0.8
"""A cell just beyond the envelope counts twice as shaky as the cell at this quantile."""
USED_QUANTILES = (0.04, 0.96)
"""Of the draft's values, by their stakes."""
NEAR_SAFE_POINT = 0.1
TINY = 1e-12


class Stop(NamedTuple):
    """A cell to visit, and the number of the combination of positions to try there."""

    cell: int
    combination: int


def choose_stops(known: Knowledge, pace: Pace, worth: SampleWorth, count: int, rng: Generator) -> list[Stop]:
    """In the order of least travel: most by their worth, some because they may not hold."""
    space, position = known.space, known.state.position
    here = space.unit(position)
    by_worth = _mean_worth(known, worth, rng) ** TUNING.score_exponent * _nearness_bonus(known.draft.unit, here, pace)
    by_shakiness = _shakiness(known)
    chances = by_worth / by_worth.sum() + _shaky_cell_share(known, pace) * by_shakiness / by_shakiness.sum()
    cells = _systematic_sample(chances, count, rng)
    combinations = _combinations(known, worth, cells, rng)
    goals = known.draft.maps[combinations, cells]
    stops = space.study.domain.from_unit(np.where(pace.slow, here, goals))
    round_trip = attrs.evolve(space.phase, safe=position).tour(position, stops)
    return [Stop(int(cells[stop]), int(combinations[stop])) for stop in round_trip]


def _combinations(known: Knowledge, worth: SampleWorth, cells: Ints, rng: Generator) -> Ints:
    """For each stop, by the worth of a sample at each combination's best setting. The draft's own gets a bonus."""
    maps = known.draft.maps
    if len(maps) == 1:
        return np.zeros_like(cells)
    numbers = np.arange(len(maps))[:, None]
    scores = np.array([worth.at(own[cells], cells) for own in maps])
    scores *= np.where(known.space.combination_of(known.draft.unit[cells]) == numbers, TUNING.own_position_bonus, 1.0)
    return np.asarray(np.argmax(np.log(scores) + rng.gumbel(size=scores.shape), axis=0))


def drift_ends(known: Knowledge) -> Floats:
    """Between which values each actuator must have been for the draft to rest on data, shape (2, d)."""
    space = known.space
    low, high = np.quantile(known.draft.unit, USED_QUANTILES, axis=0, weights=known.stakes, method="inverted_cdf")
    low = np.minimum(low, space.safe + NEAR_SAFE_POINT) - TUNING.slow_margin
    high = np.maximum(high, space.safe - NEAR_SAFE_POINT) + TUNING.slow_margin
    return np.asarray(np.clip([low, high], *space.extent))


def _mean_worth(known: Knowledge, worth: SampleWorth, rng: Generator) -> Floats:
    unit = known.draft.unit
    variations = TUNING.stop_variation * ~known.space.pinned * rng.standard_normal((VARIATIONS, *unit.shape))
    cells = np.arange(len(unit))
    return np.mean([worth.at(varied, cells) for varied in np.clip(unit + variations, 0, 1)], axis=0)


def _nearness_bonus(unit: Floats, here: Floats, pace: Pace) -> Floats:
    travel = np.linalg.norm((unit - here)[:, pace.slow], axis=1)
    return np.asarray(TUNING.far_cell_weight + np.exp(-((travel / TUNING.near_distance) ** 2)))


def _shaky_cell_share(known: Knowledge, pace: Pace) -> float:
    """Cells off the cycles may be far away. Where travel is slow, they get their share only in every other round."""
    quick_load = (pace.crossing_s[known.trimmer.columns] < QUICK_LOAD_LEGS * pace.leg_s).all()
    return TUNING.shaky_cell_share if quick_load or known.state.round % 2 else TUNING.shaky_cell_share_between


def _shakiness(known: Knowledge) -> Floats:
    """How unsure it is that each cell will hit its breakpoint within the ranges."""
    models, draft = known.models, known.draft
    shakiness = np.full(len(draft.unit), LEAST_SHAKINESS)
    for axis in known.space.axes:
        channel = models[axis.name]
        shakiness += channel.scaled_uncertainty(draft.unit) * channel.scale_slope(draft.unit) / axis.tolerance
    near_a_limit = known.problem.margins(draft.unit).worst(draft.unit, WIDE) > 0
    strangeness = np.minimum((models.from_data(draft.unit) ** 2).sum(axis=1), MOST_STRANGENESS)
    shakiness *= (1 + near_a_limit) * (1 + strangeness)
    beyond_envelope = 2 * np.quantile(shakiness, FRONTIER_QUANTILE) * draft.frontier(known.space)
    return np.asarray(np.where(draft.left_out, beyond_envelope, shakiness) + TINY)


def _systematic_sample(chances: Floats, count: int, rng: Generator) -> Ints:
    """Evenly spaced draws, so that each index is drawn very nearly as often as its chance says."""
    cumulative = np.cumsum(chances)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
