"""One channel as a scikit-learn Gaussian process, with the slopes that an optimiser needs."""

import warnings

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.preprocessing import PolynomialFeatures

from kennfeld import Floats, Ints

_MOST_ROWS = 1200
_TUNING_ROWS = 250  # Tuning costs the cube of this, and more rows hardly move the length scales.


class ChannelGp:
    """A Matérn 5/2 process with a length scale for each actuator; on the logarithm where that suits the values.

    Attributes:
        tuning: Whether it is logarithmic, then the kernel's parameters. Pass it in to skip their search.
        error: The median leave-one-out error, in the units of `score`.
    """

    def __init__(self, unit: Floats, values: Floats, tuning: Floats | None = None) -> None:
        """Fit to ``values``, shape (n,), at settings scaled to 0..1, shape (n, d)."""
        rows = evenly(len(values), _MOST_ROWS)
        unit, values = unit[rows], values[rows]
        shape = kernels.Matern(np.full(unit.shape[1], 1.5), (0.08, 50), nu=2.5)
        kernel = kernels.ConstantKernel(2, (0.01, 1e3)) * shape + kernels.WhiteKernel(1e-3, (1e-6, 0.5))
        self.logarithmic = values.min() > 0 and (
            _likelier_as_logarithm(unit, values) if tuning is None else bool(tuning[0])
        )
        latent = np.log(values) if self.logarithmic else values
        self._mean, self._spread = latent.mean(), latent.std() or 1.0
        scores = self.score(values)
        if tuning is None:
            rows = evenly(len(values), _TUNING_ROWS)
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Idle actuators hit a bound.
                tuned = GaussianProcessRegressor(kernel).fit(unit[rows], scores[rows])
            tuning = np.append(self.logarithmic, tuned.kernel_.theta)
        self.tuning = tuning
        self._gp = GaussianProcessRegressor(kernel.clone_with_theta(tuning[1:]), optimizer=None).fit(unit, scores)
        self._rates = np.sqrt(5) / np.exp(tuning[2:-1])
        self._rows, self._weights = unit * self._rates, np.exp(tuning[1]) * self._gp.alpha_
        precision = (solve_triangular(self._gp.L_, np.eye(len(unit)), lower=True) ** 2).sum(axis=0)
        self.error = float(np.median(np.abs(self._gp.alpha_ / precision)))

    def score(self, values: Floats) -> Floats:
        """Values on the scale that is modelled, in standard deviations of the data from their mean."""
        return ((np.log(np.maximum(values, 1e-300)) if self.logarithmic else values) - self._mean) / self._spread

    def predict_score(self, unit: Floats) -> tuple[Floats, Floats]:
        """The `score` at each setting, shape (n,), and its gradient, shape (n, d)."""
        scaled = unit * self._rates
        distance = cdist(scaled, self._rows)
        decay = np.exp(-distance) * self._weights
        near = (1 + distance) * decay
        pull = near.sum(axis=1)
        score = pull + np.einsum("ij,ij,ij->i", distance, distance, decay) / 3
        return score, (near @ self._rows - pull[:, None] * scaled) * self._rates / 3

    def unscore(self, score: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """A result of `predict_score` in the channel's own unit."""
        latent, slope = self._mean + self._spread * score, self._spread * gradient
        return (np.exp(latent), np.exp(latent)[:, None] * slope) if self.logarithmic else (latent, slope)

    def predict(self, unit: Floats) -> tuple[Floats, Floats]:
        """The channel at each setting, and its gradient."""
        return self.unscore(*self.predict_score(unit))

    def covariance(self, unit: Floats) -> Floats:
        """How unsure the scores at these settings are, shape (n, n)."""
        covariance: Floats = self._gp.predict(unit, return_cov=True)[1]
        return covariance


def _likelier_as_logarithm(unit: Floats, values: Floats) -> bool:
    """Box and Cox's comparison, on a polynomial that the rows are enough for."""
    terms = PolynomialFeatures(2).fit_transform(unit)
    terms = terms if len(unit) > 2 * terms.shape[1] else terms[:, : 1 + unit.shape[1]]
    targets = np.column_stack([values, np.log(values) * np.exp(np.log(values).mean())])
    plain, logarithmic = ((terms @ np.linalg.lstsq(terms, targets)[0] - targets) ** 2).sum(axis=0)
    return bool(logarithmic < plain)


def evenly(count: int, most: int) -> Ints:
    """At most ``most`` evenly spaced ones of ``count`` indices."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
