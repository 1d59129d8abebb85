"""The best map on the models, by sequential quadratic programming over all cells at once."""

import numpy as np

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.costing import Costing
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.footing import Footing
from kennfeld_plugins.map_optimiser.rounding import rounded
from kennfeld_plugins.map_optimiser.safety import Margins, forbidden_faces
from kennfeld_plugins.map_optimiser.search import Search
from kennfeld_plugins.map_optimiser.step import Step
from kennfeld_plugins.map_optimiser.trimming import trimmers


def improve(search: Search, draft: Draft, iterations: int, reach: float) -> Draft:
    """A better draft. Each value moves by at most ``reach`` an iteration, and by less after it has turned round."""
    aims, unit = search.aims, np.clip(draft.unit, search.lower, search.upper)
    knobs = trimmers(aims, search.model, unit)
    left_out, prices = draft.left_out | ~aims.possible | search.abandoned, draft.prices
    unit = search.trimmed(unit, knobs, ~left_out)
    if left_out.any():
        unit, left_out = _second_chance(search, unit, left_out, knobs)
    costing = Costing.of(search.state, aims, search.model, unit, ~left_out)
    unit = Footing(search, costing, unit, np.minimum(prices, 1.0), knobs).escaped(~left_out)
    limit, last, multipliers = np.full(unit.shape, reach), np.zeros_like(unit), None
    for iteration in range(iterations):
        if iteration % 4 == 0:
            margins = Margins.at(search.model, unit, search.offsets, search.setbacks)
        limit[:, knobs] = limit.max(axis=1, keepdims=True)
        step = Step(search, unit, left_out, knobs, margins)
        move, multipliers, prices, stuck = step.solve(limit, prices, multipliers)
        moved = search.trimmed(np.clip(unit + move, search.lower, search.upper), knobs, ~stuck)
        slips = Footing(search, costing, unit, np.minimum(prices, 1.0), knobs).slips(moved)
        slips |= _short(search, moved, knobs, margins)
        slips &= step.sound & ~_short(search, unit, knobs, margins)
        unit = np.where(slips[:, None], unit, moved)
        halved = np.maximum(np.minimum(limit, np.abs(last)) / 2, 1e-3)
        limit, last = np.where(move * last < -1e-8, halved, np.minimum(limit * 1.2, reach)), move
        limit[slips] = np.maximum(np.abs(move[slips]) / 4, 1e-3)
        before = left_out
        if iteration >= min(2, iterations - 1):
            # A cell that comes back pulls on its neighbours, and they need some iterations to follow.
            stays = (iteration >= iterations - 4) | _not_worth_the_way(search, unit, left_out, margins)
            left_out = _short(search, unit, knobs, margins) | (left_out & stays)
        if iteration >= 2 and (left_out == before).all() and np.abs(move[~left_out]).max(initial=0) < 4e-3:
            break
    # A cell that only its neighbours keep from its breakpoint is not short of it.
    alone = search.trimmed(unit, knobs, left_out)
    short = _short(search, alone, knobs, margins) & _short(search, unit, knobs, margins) & before
    short = left_out & (short | _not_worth_the_way(search, unit, left_out, margins))
    unit = rounded(search, _levelled(search, unit, ~left_out), ~left_out, prices, knobs, margins)
    return Draft(unit=unit, left_out=left_out, short=short, prices=prices)


def _levelled(search: Search, unit: Floats, filled: Bools) -> Floats:
    """An actuator whose step is zero has one value in all cells, to the last digit. Cells that stay decide it."""
    stays = filled & (search.upper == search.lower).all(axis=1)
    constant = (search.aims.steps == 0) & ~search.aims.pinned
    return np.where(constant, unit[np.argmax(stays if stays.any() else filled)], unit)


def _second_chance(search: Search, unit: Floats, left_out: Bools, knobs: Ints) -> tuple[Floats, Bools]:
    """A cell may be left out only because it is stuck in a bad place, so it gets a try at its stand-in's."""
    fresh = np.clip(unit[search.aims.stand_ins(~left_out)], search.lower, search.upper)
    fresh = search.trimmed(fresh, knobs, left_out)
    holds = ~_short(search, fresh, knobs, Margins.at(search.model, fresh, search.offsets, search.setbacks))
    return np.where((left_out & holds)[:, None], fresh, unit), left_out & ~holds


def _short(search: Search, unit: Floats, knobs: Ints, margins: Margins) -> Bools:
    """The cells that miss their breakpoint or lie beyond an edge."""
    aims = search.aims
    missed = (margins.breach(unit) > 0.01) | (forbidden_faces(aims, unit, knobs)[0] <= 0).any(axis=1)
    # At the end of a knob's range the tolerance may be used; at an edge not, for an ECU would push on.
    spent = ((unit <= aims.lower + 1e-6) | (unit >= aims.upper - 1e-6))[:, knobs].any(axis=1)
    share = np.where(spent | (aims.study.map.placement == "cell") | (not knobs.size), 0.6, 0.15)
    for axis in aims.axes:
        error = search.model[axis.name](unit) + search.offsets.get(axis.name, 0.0) - axis.target
        missed |= np.abs(error) > share * axis.tolerance
    return np.asarray((missed & (search.upper > search.lower).any(axis=1)) | ~aims.possible | search.abandoned)


def _not_worth_the_way(search: Search, unit: Floats, left_out: Bools, margins: Margins) -> Bools:
    """Cells far beyond the rest of the map on a slow actuator, and so near an edge that a visit may well fail."""
    aims = search.aims
    toured = np.vstack([unit[~left_out], aims.safe])
    far = aims.travel_s(unit, np.clip(unit, toured.min(axis=0), toured.max(axis=0))) > 15 * aims.reading_s
    return np.asarray(far & (margins.beyond(unit)[:, 1] > 0.005).any(axis=0))
