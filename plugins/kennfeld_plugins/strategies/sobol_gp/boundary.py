"""Where a measurand leaves its range, as a surface between the samples inside and those outside.

A regression on readings cannot see a cliff such as knock, as no reading is ever taken beyond it.
"""

import warnings

import attrs
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from kennfeld import Floats, Points, Study
from kennfeld_plugins.strategies.sobol_gp.gp import evenly

_BEND = 0.5  # Makes curvature dearer than slope, so that few breaches give a plane.


@attrs.frozen(kw_only=True, eq=False)
class Boundary:
    """The quadratic ``offset + slope @ x + x @ bend @ x``, positive outside, with x centred on the unit cube.

    Attributes:
        breaches: The settings at which the measurand left its range, scaled to 0..1.
    """

    offset: float
    slope: Floats
    bend: Floats
    breaches: Floats

    def predict_score(self, unit: Floats) -> tuple[Floats, Floats]:
        """How far outside each setting lies, shape (n,), and the outward direction, shape (n, d)."""
        centred = unit - 0.5
        gradient = self.slope + centred @ (self.bend + self.bend.T)
        steepness = np.linalg.norm(gradient, axis=1) + 1e-12
        height = self.offset + centred @ self.slope + ((centred @ self.bend) * centred).sum(axis=1)
        return height / steepness, gradient / steepness[:, None]


def fit_boundaries(study: Study, samples: Points) -> dict[str, Boundary]:
    """One for each measurand that has left its range in these samples, which are in time order."""
    unit, boundaries = study.domain.to_unit(samples.matrix(study.actuators)), {}
    inside = np.flatnonzero(study.admissible(samples))
    inside = inside[np.unique(unit[inside], axis=0, return_index=True)[1]]  # Holding still is no more evidence.
    inside = inside[evenly(len(inside), 4000)]
    for name, measurand in study.measurands.items():
        outside = (samples[name] < measurand.range[0]) | (samples[name] > measurand.range[1])
        # The later samples of a breach were taken on the retreat, by a sensor that lags.
        first = np.flatnonzero(outside & ~np.append(False, outside[:-1]))
        if first.size and inside.size:
            boundaries[name] = _separate(unit[inside], unit[first])
    return boundaries


def _separate(inside: Floats, breaches: Floats) -> Boundary:
    centred, dimensions = np.vstack([inside, breaches]) - 0.5, inside.shape[1]
    first, second = np.triu_indices(dimensions)
    terms = np.hstack([centred, _BEND * centred[:, first] * centred[:, second]])
    outside = np.arange(len(terms)) >= len(inside)
    classifier = LogisticRegression(C=30, class_weight={False: 1, True: 10}, solver="newton-cholesky")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        weights = classifier.fit(terms, outside).coef_[0]
    bend = np.zeros((dimensions, dimensions))
    bend[first, second] = _BEND * weights[dimensions:]
    return Boundary(offset=float(classifier.intercept_[0]), slope=weights[:dimensions], bend=bend, breaches=breaches)


def pull_inside(boundaries: list[Boundary], unit: Floats, depth: float, mobility: Floats) -> Floats:
    """A setting near ``unit`` that lies ``depth`` inside every boundary. ``mobility`` is how freely each axis moves."""
    for boundary in boundaries * 6:
        (distance,), (outward,) = boundary.predict_score(unit[None])
        if distance > -depth:
            way = mobility * outward
            unit = np.clip(unit - way * min(distance + depth, 0.2) / max(way @ outward, 0.2), 0, 1)
    return unit
