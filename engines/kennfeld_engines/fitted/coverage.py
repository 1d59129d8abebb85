"""Where measurements give a model no support."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from kennfeld import Bools, Floats

SLACK = 0.02
"""Of an actuator's span in the data. So little beyond it is no extrapolation."""
MOST_LANDMARKS = 600
SPACING_QUANTILE = 0.95
FAR = 1.25
"""A setting is far from the data if it is this many times farther from them than they are from each other."""


def outside_data(names: Sequence[str], measured: Floats, settings: Floats) -> dict[str, Bools]:
    """Which settings lie outside the ``measured`` ones, by reason. Both have a column for each of ``names``."""
    lower, upper = measured.min(axis=0), measured.max(axis=0)
    unit = (settings - lower) / (upper - lower)
    reasons = {}
    for name, column, low, high in zip(names, unit.T, lower, upper, strict=True):
        reasons[f"{name} below {low:g}"] = column < -SLACK
        reasons[f"{name} above {high:g}"] = column > 1 + SLACK
    landmarks = _landmarks((measured - lower) / (upper - lower))
    tree = KDTree(landmarks)
    spacing = np.quantile(tree.query(landmarks, k=2)[0][:, 1], SPACING_QUANTILE)
    far = tree.query(unit)[0] > FAR * spacing
    reasons["a combination far from every row"] = far & ~np.any(list(reasons.values()), axis=0)
    return {reason: which for reason, which in reasons.items() if which.any()}


def _landmarks(unit: Floats) -> Floats:
    """Distinct rows, each the farthest from those before it. The samples of a sweep would lie too close."""
    chosen: list[Floats] = []
    distance = np.full(len(unit), np.inf)
    while len(chosen) < MOST_LANDMARKS and distance.max() > 0:
        chosen.append(unit[np.argmax(distance)])
        distance = np.minimum(distance, ((unit - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen)
