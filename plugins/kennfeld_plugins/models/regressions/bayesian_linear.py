"""Bayesian linear regression on given features, which the quadratic and the Gaussian process share."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from kennfeld import Floats


def posterior(features: Floats, targets: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The mean of the weights, and a square root ``r`` of their covariance ``r.T @ r``.

    Each weight has a standard normal prior. ``features`` has shape (n, k).
    """
    weighted = features / noise[:, None]
    identity = np.eye(features.shape[1])
    precision = weighted.T @ weighted + identity
    root = solve_triangular(cholesky(precision, lower=True), identity, lower=True)
    evidence = weighted.T @ (targets / noise)
    mean = root.T @ (root @ evidence)
    return mean, root
