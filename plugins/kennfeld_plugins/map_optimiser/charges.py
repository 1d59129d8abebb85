"""What a setting is charged for besides the objective: the models' uncertainty, and the bench's travel."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from kennfeld import Bools, Floats, Ints
from kennfeld_plugins.map_optimiser.curvature import diagonal, outer, probes, slopes_of
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.models.engine import NEAR_DATA

NEGLIGIBLE = 0.003
"""A channel whose errors cost less than this share of the dearest one's is skipped, which saves time."""
SAFE_POINT_WEIGHT = 2.0
"""The bench goes to the safe point anyway, so that counts for more than a cell among the extremes. A logarithm."""
TINY = 1e-10


class Charge(NamedTuple):
    """A cost's gradient in each cell, shape (c, d), and its curvature, shape (c, d, d)."""

    gradient: Floats
    hessian: Floats


def uncertainty_charge(problem: MapProblem, unit: Floats, error_costs: Mapping[str, Floats]) -> Charge:
    """The standard deviation of each cell's cost, and its distance from the data."""
    models, tuning = problem.models, problem.tuning
    weights = {name: np.abs(cost) * models[name].scale_slope(unit) for name, cost in error_costs.items()}
    dearest = max(weight.sum() for weight in weights.values())
    points = probes(unit)
    variances = np.full(points.shape[:2], TINY**2)
    for name, weight in weights.items():
        if weight.sum() > NEGLIGIBLE * dearest:
            variances += (weight[:, None] * models[name].scaled_uncertainty(points)) ** 2
    deviations = np.sqrt(variances)
    deviation = deviations[:, :1]
    slopes = slopes_of(deviations)
    growth = diagonal(deviation / tuning.uncertainty_length**2, unit.shape[1])
    curvature = outer(slopes) / deviation[:, None] + growth
    misfit = np.linalg.norm([weight * models[name].misfit for name, weight in weights.items()], axis=0)
    distance = _distance_charge(problem, unit, tuning.distance_penalty * misfit)
    return Charge(tuning.pessimism * slopes + distance.gradient, tuning.pessimism * curvature + distance.hessian)


def _distance_charge(problem: MapProblem, unit: Floats, weights: Floats) -> Charge:
    """Nothing within `NEAR_DATA` of the data, then growing with the square of the distance."""
    away = problem.models.from_data(unit)
    share_beyond = np.maximum(1 - 1 / (np.linalg.norm(away, axis=1) + TINY), 0)
    strength = (weights * share_beyond)[:, None]
    return Charge(2 * strength * away / NEAR_DATA, diagonal(strength / NEAR_DATA**2, unit.shape[1]))


def extremes_charge(problem: MapProblem, unit: Floats, left_out: Bools) -> Charge:
    """The time that a tour needs to reach each actuator's least and greatest value, and to return."""
    space, tuning = problem.space, problem.tuning
    values = np.vstack([unit, space.safe]) / tuning.extreme_softness
    presence = np.append(np.where(left_out, -np.inf, 0.0), SAFE_POINT_WEIGHT)[:, None]
    at_top = softmax(presence + values, axis=0)[:-1]
    at_bottom = softmax(presence - values, axis=0)[:-1]
    cost = tuning.extreme_travel * problem.second_cost * space.crossing_s
    stiffness = cost * (at_top + at_bottom) / tuning.extreme_softness
    return Charge(cost * (at_top - at_bottom), diagonal(stiffness, space.dimensions))


def springs(problem: MapProblem, unit: Floats, pairs: Ints) -> Floats:
    """The stiffness between neighbours that keeps the map smooth and quick to tour, shape (p, d).

    Travel costs in proportion to the distance, not to its square. So a spring weakens as it stretches.
    There is none across the switch of a discrete actuator.
    """
    space, tuning = problem.space, problem.tuning
    apart_s = (unit[pairs[:, 0]] - unit[pairs[:, 1]]) * space.crossing_s
    stretch_s = np.hypot(apart_s, space.reading_s / 2)
    travel = tuning.travel_share * problem.second_cost * space.crossing_s**2 / stretch_s
    first, second = space.combination_of(unit[pairs]).T
    slack = problem.trimmer.is_trimmed | (first != second)[:, None]
    return np.where(slack, 0.0, tuning.smoothing + travel)
