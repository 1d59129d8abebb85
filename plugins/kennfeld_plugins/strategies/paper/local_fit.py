"""Local polynomial fits by least squares, which the refiners, cleaners and gap closer share."""

import math

import numpy as np
from scipy.spatial import KDTree

from kennfeld import Floats, Ints

_BATCH = 1024


def term_count(dimensions: int) -> int:
    """The coefficients of a quadratic in so many variables: the fewest points that determine it."""
    return (dimensions + 1) * (dimensions + 2) // 2


def terms(offsets: Floats, *, quadratic: bool) -> Floats:
    """One, the offsets, and if asked for their products, along the last axis."""
    parts = [np.ones((*offsets.shape[:-1], 1)), offsets]
    if quadratic:
        parts += [offsets[..., axis : axis + 1] * offsets[..., axis:] for axis in range(offsets.shape[-1])]
    return np.concatenate(parts, axis=-1)


def fit(design: Floats, values: Floats, ridge: float) -> Floats:
    """Least-squares coefficients, for one design matrix or a batch of them.

    Points from a few ramps do not span every direction. The ridge makes the fit flat in the others;
    it leaves the constant term, which comes first, alone.
    """
    gram = design.mT @ design
    damped = np.arange(1, design.shape[-1])
    gram[..., damped, damped] += ridge * gram[..., :1, 0]
    return np.asarray(np.linalg.solve(gram, design.mT @ values), float)


def left_out_errors(unit: Floats, values: Floats, rows: Ints, surplus: float) -> Floats:
    """How far each of ``rows`` lies from the quadratic through its neighbours, shape (rows, channels).

    Args:
        unit: The settings, scaled by their ranges, shape (n, d).
        values: Shape (n, channels).
        rows: The points to test. Each is left out of its own fit.
        surplus: The neighbours, as a multiple of `term_count`. With too few points all errors are zero.
    """
    count = math.ceil(surplus * term_count(unit.shape[1]))
    errors = np.zeros((len(rows), values.shape[1]))
    if len(unit) <= count:
        return errors
    tree = KDTree(unit, leafsize=32)
    for start in range(0, len(rows), _BATCH):
        tested = rows[start : start + _BATCH]
        # Nearly the nearest neighbours serve as well, and in seven dimensions take a third of the time to find.
        distance, near = tree.query(unit[tested], count + 1, eps=1.0)
        near = np.where(near[:, 1:] == tested[:, None], near[:, :1], near[:, 1:])
        offsets = (unit[near] - unit[tested, None]) / np.maximum(distance[:, -1, None, None], 1e-12)
        errors[start : start + _BATCH] = values[tested] - fit(terms(offsets, quadratic=True), values[near], 1e-7)[:, 0]
    return errors
