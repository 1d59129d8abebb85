"""Statistics for residuals along a sweep, which are not independent: a model's error lasts for many samples."""

import numpy as np

from kennfeld import Floats
from kennfeld_plugins.models.dynamics.response import first_order

ERROR_MEMORY = 6.0
"""A model's error changes over about so many samples."""
ROBUST_SIGMAS = 2.0
"""Residuals beyond so many standard deviations count linearly."""
STRETCHES = 24
"""The rows are cut into so many stretches, which count as independent."""
SIGNIFICANT = 4.0
"""An effect counts when it is so many standard errors from none."""
RIDGE = 1e-4
"""Relative to each regressor's own weight. It keeps similar regressors from cancelling each other."""
TINY = 1e-30


def quick_part(residuals: Floats) -> Floats:
    """Rows less their recent mean. A wrong response shows at each corner, while a model's error changes slowly."""
    return residuals - first_order(residuals, ERROR_MEMORY, 1.0)


def robust_losses(residuals: Floats) -> Floats:
    """For residuals in standard deviations: their square, but growing only linearly far out."""
    return 2 * ROBUST_SIGMAS * (np.sqrt(ROBUST_SIGMAS**2 + residuals**2) - ROBUST_SIGMAS)


def is_clear_gain(gains: Floats, sigmas: float = SIGNIFICANT) -> bool:
    """Whether the sum of the rows' gains is positive beyond chance."""
    sums = by_stretch(gains)
    return bool(sums.mean() > sigmas * sums.std(ddof=1) / np.sqrt(STRETCHES))


def regress(designs: list[Floats], residuals: list[Floats]) -> tuple[Floats, Floats]:
    """The coefficients that explain some channels' residuals together, and their standard errors.

    Each channel has a design of shape (rows, coefficients), and residuals in standard deviations. The errors come from
    how much the stretches disagree (the sandwich estimate).
    """
    weighted = [design * robust_weights(own)[:, None] for design, own in zip(designs, residuals, strict=True)]
    gram = np.sum([left.T @ design for left, design in zip(weighted, designs, strict=True)], axis=0)
    inverse = np.linalg.inv(gram + np.diag(RIDGE * gram.diagonal() + TINY))
    coefficients = inverse @ np.sum([left.T @ own for left, own in zip(weighted, residuals, strict=True)], axis=0)
    pulls = np.zeros((STRETCHES, len(coefficients)))
    for left, design, own in zip(weighted, designs, residuals, strict=True):
        pulls += by_stretch(left * (own - design @ coefficients)[:, None])
    return coefficients, np.linalg.norm(pulls @ inverse, axis=0)


def robust_weights(residuals: Floats) -> Floats:
    """With which least squares follows `robust_losses`."""
    usual = max(float(np.median(np.abs(residuals))), 1.0)
    return 1 / np.sqrt(1 + (residuals / (ROBUST_SIGMAS * usual)) ** 2)


def by_stretch(rows: Floats) -> Floats:
    """The sum over each stretch."""
    return np.array([stretch.sum(axis=0) for stretch in np.array_split(rows, STRETCHES)])
