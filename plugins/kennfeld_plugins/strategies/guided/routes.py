"""How safe a ramp is on the models, and a safer way where it is not."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.space import MapSpace
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.range_ends import RangeEnd
from kennfeld_plugins.strategies.guided.tuning import TUNING

PROBE_SPACING = 0.08
PROBES = (2, 8)
"""`risk` probes a ramp at about that spacing, at the fewest and at the most so many points."""
NOISES_CLEAR = 2.0
"""A leg keeps so many standard deviations of noise from a limit."""
HAZARD_PROBES = np.linspace(0.04, 0.96, 12)
MISFITS_OF_BLUR = 2
"""At a limit, where data are few, a model errs by about so many times its usual misfit."""
FORBIDDEN_HAZARD = 1e3
SIDESTEPS = (-0.4, -0.15, -0.05, 0.05, 0.15, 0.4)
SIDESTEP_READINGS = 4
"""A step aside may take so many readings."""
NEAR_SETTINGS = 12
"""So many safe settings near each end of a ramp are tried as stops."""
BREACH_READINGS = 10
"""The time that is worth spending to avoid a breach."""
ROUNDING = 1e-9


def risk(
    space: MapSpace, models: EngineModels, ends: Iterable[RangeEnd], start: Floats, targets: Floats, caution: float
) -> Floats:
    """How far beyond one of ``ends`` the ramp to each target may get, scaled. Zero or less is safe.

    ``caution`` standard deviations of the model are added.
    """
    starts = np.broadcast_to(start, targets.shape)
    starts = space.with_positions(starts, targets)  # A switch comes first.
    longest = np.abs(targets - starts).max()
    count = int(np.clip(longest / PROBE_SPACING, *PROBES))
    shares = np.arange(1, count + 1) / count
    points = _along(starts, targets, shares)
    worst = np.full(points.shape[:2], -1.0)
    for end in ends:
        beyond = models.beyond(end, points, NOISES_CLEAR)
        error = models[end.name].scaled_error(points)
        worst = np.maximum(worst, beyond + caution * error)
    forbidden = _crosses_forbidden(space, starts, targets)
    return np.where(forbidden, np.inf, worst.max(axis=0))


def hazard(space: MapSpace, models: EngineModels, starts: Floats, targets: Floats) -> Floats:
    """How many samples of each ramp, at the fastest rate, are expected beyond a limit."""
    starts, targets = np.broadcast_arrays(starts, targets)
    sample_s = space.study.bench.sample_s
    travel_s = space.travel_s(starts, targets)
    samples = np.maximum(travel_s / sample_s, 1.0)
    starts = space.with_positions(starts, targets)  # A switch comes first.
    points = _along(starts, targets, HAZARD_PROBES)
    chance = np.zeros(points.shape[:2])
    for end in models.range_ends:
        channel = models[end.name]
        noise = channel.scaled_noise(end.bound)
        blur = np.hypot(noise, MISFITS_OF_BLUR * channel.misfit)
        beyond = models.beyond(end, points)
        chance += ndtr(beyond / blur)
    expected = samples * chance.mean(axis=0)
    forbidden = _crosses_forbidden(space, starts, targets)
    return np.where(forbidden, FORBIDDEN_HAZARD, expected)


def detour(space: MapSpace, models: EngineModels, start: Floats, target: Floats, safe_settings: Floats) -> list[Floats]:
    """The stops, if any, that make the way safer for little time."""
    (direct_hazard,) = hazard(space, models, start[None], target[None])
    if direct_hazard < TUNING.detour_hazard:
        return []
    firsts, seconds = _possible_stops(space, start, target, safe_settings)
    breaches = np.zeros(len(firsts))
    travel_s = np.zeros(len(firsts))
    waypoints = [start[None], firsts, seconds, target[None]]
    for begin, end in pairwise(waypoints):
        moves = (begin != end).any(axis=1)
        breaches += hazard(space, models, begin, end) * moves
        travel_s += space.travel_s(begin, end)
    breach_s = BREACH_READINGS * space.reading_s
    best = np.argmin(travel_s + breach_s * np.log1p(breaches))
    way = [start, firsts[best], seconds[best]]
    return [stop for before, stop in pairwise(way) if (stop != before).any()]


def _possible_stops(space: MapSpace, start: Floats, target: Floats, safe_settings: Floats) -> Floats:
    """Pairs of stops, shape (2, n, d): step aside, travel and step back; or pass through one point; or go straight."""
    alone = np.eye(len(start), dtype=bool)
    near_start = _nearest(safe_settings, start)
    near_target = _nearest(safe_settings, target)
    along_one_actuator = [size * alone for size in SIDESTEPS]
    shifts = np.vstack([*along_one_actuator, near_start - start, near_target - target])
    shifts = shifts * ~space.discrete
    within_reach = np.abs(shifts) < space.reach(SIDESTEP_READINGS)
    sidesteps = shifts * within_reach

    one_moves_last = np.where(alone, start, target)
    one_moves_first = np.where(alone, target, start)
    middle = space.with_positions((start + target) / 2, target)
    beside_the_middle = middle + shifts
    through = np.vstack([start, one_moves_last, one_moves_first, beside_the_middle, near_start, near_target])

    firsts = np.vstack([start + sidesteps, through])
    seconds = np.vstack([target + sidesteps, through])
    least, greatest = space.extent
    lower = np.minimum(least, start)
    upper = np.maximum(greatest, start)
    return np.clip([firsts, seconds], lower, upper)


def _nearest(settings: Floats, point: Floats) -> Floats:
    distances = np.abs(settings - point).sum(axis=1)
    nearest_first = np.argsort(distances)
    return settings[nearest_first[:NEAR_SETTINGS]]


def _along(starts: Floats, targets: Floats, shares: Floats) -> Floats:
    """Points at these shares of each ramp, shape (shares, ramps, d)."""
    return starts + shares[:, None, None] * (targets - starts)


def _crosses_forbidden(space: MapSpace, starts: Floats, targets: Floats) -> Bools:
    change = np.where(targets == starts, ROUNDING**2, targets - starts)
    outwards = np.array([-ROUNDING, ROUNDING])[:, None, None]
    corners = space.forbidden[:, :, None] + outwards
    shares = (corners - starts) / change
    # A ramp is inside a box from the last face that it enters by to the first that it leaves by.
    enters = shares.min(axis=1).max(axis=2)
    leaves = shares.max(axis=1).min(axis=2)
    first_inside = np.maximum(enters, 0)
    last_inside = np.minimum(leaves, 1)
    return np.asarray((first_inside <= last_inside).any(axis=0))
