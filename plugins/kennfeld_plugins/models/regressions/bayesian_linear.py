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
    root = solve_triangular(cholesky(weighted.T @ weighted + identity, lower=True), identity, lower=True)
    return root.T @ (root @ (weighted.T @ (targets / noise))), root
