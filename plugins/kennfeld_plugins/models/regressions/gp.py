"""The ``gp`` model: a Gaussian process with a Matérn 5/2 kernel and a length scale for each actuator."""

import warnings
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from kennfeld import Floats, Ints, TrainingData, hookimpl
from kennfeld_plugins.models.regressions.bayesian_linear import posterior

EXACT_UP_TO_ROWS = 1000
CENTRES = 400
"""With more rows than `EXACT_UP_TO_ROWS`, basis functions stand at this many of them (Nyström's method)."""
TUNING_ROWS = 300
QUICK_TUNING_ROWS = 150
"""The kernel is tuned on so many rows. That costs their cube, and more hardly move the length scales."""
RETUNING_GROWTH = 1.5
"""The kernel is tuned again once the rows have grown by this factor."""
FIRST_LENGTH = 1.5
LENGTH_RANGE = (0.08, 50.0)
VARIANCE_RANGE = (0.01, 1e3)
FIRST_NUGGET = 1e-3
NUGGET_RANGE = (1e-6, 1.0)
STRETCHES = 5
NUGGET_FACTORS = np.geomspace(1, 1e4, 9)
"""The likeliest nugget is tried at these multiples, on so many held-out stretches."""
JITTER = 1e-9
"""Added to the kernel's diagonal, relative to its variance, so that it can be factorised."""


@attrs.frozen(kw_only=True, eq=False)
class Kernel:
    """The covariance function.

    Attributes:
        nugget: The variance of the scatter that the rows show beyond their stated noise.
        tuned_on: How many rows there were when it was tuned.
    """

    variance: float
    lengths: Floats
    nugget: float
    tuned_on: int

    def __call__(self, inputs: Floats, centres: Floats) -> Floats:
        """The covariance of each input with each centre."""
        distance = self.distance(inputs, centres)
        return self.variance * (1 + distance + distance**2 / 3) * np.exp(-distance)

    def distance(self, inputs: Floats, centres: Floats) -> Floats:
        """In length scales, times the root of five."""
        return np.sqrt(5) * cdist(inputs / self.lengths, centres / self.lengths)


@attrs.frozen(kw_only=True, eq=False)
class GpRegression:
    """A sum of the kernel's bumps at ``centres``, with these ``weights``, over a constant ``mean``.

    Attributes:
        whitening: Turns the bumps into features with a standard normal prior.
        root: A square root of the covariance of those features' weights, given the data.
    """

    kernel: Kernel
    centres: Floats
    mean: float
    weights: Floats
    whitening: Floats
    root: Floats

    def predict(self, inputs: Floats) -> Floats:
        return self.mean + self.kernel(inputs, self.centres) @ self.weights

    def gradient(self, inputs: Floats) -> Floats:
        distance = self.kernel.distance(inputs, self.centres)
        pulls = (1 + distance) * np.exp(-distance) * self.weights
        towards_centres = pulls @ self.centres - pulls.sum(axis=1, keepdims=True) * inputs
        return 5 / 3 * self.kernel.variance * towards_centres / self.kernel.lengths**2

    def uncertainty(self, inputs: Floats) -> Floats:
        features = self.kernel(inputs, self.centres) @ self.whitening
        beyond_centres = np.maximum(self.kernel.variance - (features**2).sum(axis=1), 0)
        return np.sqrt(beyond_centres + ((features @ self.root.T) ** 2).sum(axis=1))

    def save(self) -> dict[str, Any]:
        """As plain values."""
        return attrs.asdict(self)


@attrs.frozen(kw_only=True, eq=False)
class GpModel:
    """A Gaussian process: the best choice for a few hundred rows, and slow on sweeps. It has no options."""

    @hookimpl
    def fit_model(self, data: TrainingData, previous: GpRegression | None, quick: bool, rng: Generator) -> GpRegression:
        if previous and (quick or len(data.targets) < RETUNING_GROWTH * previous.kernel.tuned_on):
            return _conditioned(previous.kernel, data)
        rows = rng.permutation(len(data.targets))[: QUICK_TUNING_ROWS if quick else TUNING_ROWS]
        return _conditioned(_validated(_tuned(data, rows), data), data)

    @hookimpl
    def load_model(self, saved: Mapping[str, Any]) -> GpRegression:
        return GpRegression(**{**saved, "kernel": Kernel(**saved["kernel"])})


def _tuned(data: TrainingData, rows: Ints) -> Kernel:
    """The kernel under which these rows are likeliest."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    dimensions = data.inputs.shape[1]
    shape = kernels.Matern(np.full(dimensions, FIRST_LENGTH), LENGTH_RANGE, nu=5 / 2)
    start = kernels.ConstantKernel(2, VARIANCE_RANGE) * shape + kernels.WhiteKernel(FIRST_NUGGET, NUGGET_RANGE)
    # The stated noise may be a first, cautious guess. The nugget finds the true level.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # An idle actuator ends at a bound.
        fitted = GaussianProcessRegressor(start).fit(data.inputs[rows], data.targets[rows] - data.targets.mean())
    variance, *lengths, nugget = np.exp(fitted.kernel_.theta).tolist()
    return Kernel(variance=variance, lengths=np.array(lengths), nugget=nugget, tuned_on=len(data.targets))


def _validated(kernel: Kernel, data: TrainingData) -> Kernel:
    """The kernel with the nugget that best predicts held-out stretches of the rows.

    Neighbouring rows of a recording share their errors. The likelihood takes those for signal, and so overfits.
    """
    if len(data.targets) <= TUNING_ROWS:
        return kernel
    centres = _centres(kernel, data.inputs, exact_up_to=CENTRES)
    features = kernel(data.inputs, centres) @ _whitening(kernel, centres)
    targets = data.targets - data.targets.mean()
    nuggets = kernel.nugget * NUGGET_FACTORS
    errors = np.zeros(len(nuggets))
    for held_out in np.array_split(np.arange(len(targets)), STRETCHES):
        kept, kept_targets = np.delete(features, held_out, axis=0), np.delete(targets, held_out)
        strengths, directions = np.linalg.eigh(kept.T @ kept)
        weights = (kept_targets @ kept @ directions)[:, None] / (strengths[:, None] + nuggets)
        errors += ((features[held_out] @ directions @ weights - targets[held_out, None]) ** 2).sum(axis=0)
    return attrs.evolve(kernel, nugget=float(nuggets[errors.argmin()]))


def _conditioned(kernel: Kernel, data: TrainingData) -> GpRegression:
    """The process, given the data. With a centre at every row it is exact."""
    centres = _centres(kernel, data.inputs, exact_up_to=EXACT_UP_TO_ROWS)
    whitening = _whitening(kernel, centres)
    features = kernel(data.inputs, centres) @ whitening
    unexplained = np.maximum(kernel.variance - (features**2).sum(axis=1), 0)
    # The nugget sets the level of the noise, and the stated noise how it differs between rows.
    noise = np.sqrt(kernel.nugget * (data.noise / np.median(data.noise)) ** 2 + unexplained)
    mean = float(data.targets.mean())
    weights, root = posterior(features, data.targets - mean, noise)
    return GpRegression(
        kernel=kernel, centres=centres, mean=mean, weights=whitening @ weights, whitening=whitening, root=root
    )


def _whitening(kernel: Kernel, centres: Floats) -> Floats:
    """Turns the kernel's values at the centres into features whose weights are independent."""
    identity = np.eye(len(centres))
    among_centres = kernel(centres, centres) + JITTER * kernel.variance * identity
    return np.asarray(solve_triangular(cholesky(among_centres, lower=True), identity, lower=True).T)


def _centres(kernel: Kernel, inputs: Floats, exact_up_to: int) -> Floats:
    """All distinct inputs, or of too many those that lie farthest from each other."""
    points = np.unique(inputs, axis=0) / kernel.lengths
    if len(points) <= exact_up_to:
        return points * kernel.lengths
    chosen = []
    distance = np.full(len(points), np.inf)
    for _ in range(CENTRES):
        chosen.append(points[np.argmax(distance)])
        distance = np.minimum(distance, ((points - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen) * kernel.lengths
