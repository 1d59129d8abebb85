"""One measurand as a function of the actuators: a sparse Gaussian process seen through the sensor's response."""

import warnings
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.metrics import r2_score

from kennfeld import Floats, Ints
from kennfeld_engines.fitted.response import Response

_RIDGES = np.logspace(-8, 1, 10)  # Noise over signal, as variances.


@attrs.frozen(kw_only=True, eq=False)
class ChannelModel:
    """The steady state of a measurand.

    Attributes:
        floor: Zero for a channel that was never negative, so that no emission is predicted to be.
        r2: Cross-validated share of the variance that it explains.
        rmse: Cross-validated root mean square error, in the channel's unit.
    """

    response: Response
    scales: Floats
    centres: Floats
    weights: Floats
    offset: float
    logarithmic: bool
    floor: float
    r2: float
    rmse: float

    def predict(self, inputs: Floats) -> Floats:
        """The steady state at each row of ``inputs``, shape (n, d)."""
        latent = self.offset + _matern(inputs, self.centres, self.scales) @ self.weights
        return np.exp(latent) if self.logarithmic else np.maximum(latent, self.floor)


def fit_channel(
    inputs: Sequence[Floats],
    outputs: Sequence[Floats],
    *,
    response: Response,
    centres: Floats,
    folds: Ints,
    tuning_rows: int,
) -> ChannelModel:
    """Fit the values and, where a sensor without lag shows only positive ones, their logarithms; keep the better.

    Args:
        inputs: One array of shape (n, d) for each unbroken series, scaled to 0..1.
        outputs: The channel's values, shape (n,) each; NaN where there is none.
        response: The sensor's.
        centres: Where the basis functions stand. With one at every row this is the exact Gaussian process.
        folds: For each row of all series, the turn of the cross-validation in which it is held out.
        tuning_rows: How many rows the length scales are tuned on. The time grows with its cube.
    """
    values = np.concatenate(outputs)
    used = np.isfinite(values)
    settled = used & np.concatenate([response.settled(len(series)) for series in inputs])
    used = settled if 2 * settled.sum() >= used.sum() else used
    values, folds = values[used], folds[used]
    seen = np.vstack([response.apply(series) for series in inputs])[used]
    # A lag is linear in the values, not in their logarithms.
    skewed = not response.lag and values.min() > 0 and values.max() > 3 * values.min()
    models = []
    for logarithmic in (False, True) if skewed else (False,):
        target = np.log(values) if logarithmic else values
        offset = float(target.mean())
        scales = _length_scales(seen, target, tuning_rows)
        whitening = _whitening(centres, scales)
        basis = np.vstack([response.apply(_matern(series, centres, scales)) for series in inputs])[used] @ whitening
        weights, held_out = _cross_validated_ridge(basis, target - offset, folds)
        held_out = np.exp(offset + held_out) if logarithmic else offset + held_out
        models.append(
            ChannelModel(
                response=response,
                scales=scales,
                centres=centres,
                weights=whitening @ weights,
                offset=offset,
                logarithmic=logarithmic,
                floor=0 if values.min() >= 0 else -np.inf,
                r2=float(r2_score(values, held_out)),
                rmse=float(np.sqrt(np.mean((values - held_out) ** 2))),
            )
        )
    return min(models, key=lambda model: model.rmse)


def _matern(inputs: Floats, centres: Floats, scales: Floats) -> Floats:
    distance = np.sqrt(5) * cdist(inputs / scales, centres / scales)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _length_scales(inputs: Floats, target: Floats, count: int) -> Floats:
    """By the marginal likelihood of a fixed random sample of the rows."""
    rows = np.random.default_rng(0).permutation(len(target))[:count]
    shape = kernels.Matern(np.ones(inputs.shape[1]), (0.05, 30), nu=2.5)
    kernel = kernels.ConstantKernel(1, (0.01, 1e3)) * shape + kernels.WhiteKernel(0.02, (1e-6, 1))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # An idle actuator ends at a bound.
        fitted = GaussianProcessRegressor(kernel, normalize_y=True).fit(inputs[rows], target[rows])
    return np.atleast_1d(fitted.kernel_.k1.k2.length_scale)


def _whitening(centres: Floats, scales: Floats) -> Floats:
    """Turns kernel values into features whose weights are independent under the prior (Nyström's method)."""
    strengths, directions = np.linalg.eigh(_matern(centres, centres, scales))
    kept = strengths > 1e-11 * strengths[-1]
    return directions[:, kept] / np.sqrt(strengths[kept])


def _cross_validated_ridge(basis: Floats, target: Floats, folds: Ints) -> tuple[Floats, Floats]:
    """The weights at the best of `_RIDGES`, and each row as predicted without its fold."""
    gram, moment, identity = basis.T @ basis, basis.T @ target, np.eye(basis.shape[1])
    held_out = np.zeros((len(target), len(_RIDGES)))
    for fold in np.unique(folds):
        rows = folds == fold
        part = basis[rows]
        strengths, directions = np.linalg.eigh(gram - part.T @ part)
        along = directions.T @ (moment - part.T @ target[rows])
        held_out[rows] = part @ (directions @ (along[:, None] / (np.maximum(strengths, 0)[:, None] + _RIDGES)))
    best = int(np.argmin(((held_out - target[:, None]) ** 2).sum(axis=0)))
    return np.linalg.solve(gram + _RIDGES[best] * identity, moment), held_out[:, best]
