"""A scikit-learn regressor as a kennfeld model."""

import attrs
import numpy as np
from sklearn.kernel_approximation import RBFSampler
from sklearn.linear_model import BayesianRidge

from kennfeld import Floats, TrainingData, hookimpl


@attrs.frozen(eq=False)
class FittedRidge:
    """One channel's fit."""

    features: RBFSampler
    ridge: BayesianRidge

    def predict(self, inputs: Floats) -> Floats:
        return self.features.transform(inputs) @ self.ridge.coef_

    def uncertainty(self, inputs: Floats) -> Floats:
        # The ridge's own `return_std` would add the noise of a new sample.
        features = self.features.transform(inputs)
        variances = ((features @ self.ridge.sigma_) * features).sum(axis=1)
        return np.sqrt(np.maximum(variances, 0))


@attrs.frozen(kw_only=True, eq=False)
class RidgeModel:
    """Bayesian ridge regression on `components` random features of an RBF kernel. A larger `gamma` bends more."""

    components: int = attrs.field(default=60, validator=attrs.validators.gt(0))
    gamma: float = attrs.field(default=0.2, validator=attrs.validators.gt(0))

    @hookimpl
    def fit_model(self, data: TrainingData, rng: np.random.Generator) -> FittedRidge:
        features = RBFSampler(n_components=self.components, gamma=self.gamma, random_state=rng.integers(2**32))
        ridge = BayesianRidge(fit_intercept=False, max_iter=20)
        ridge.fit(features.fit_transform(data.inputs), data.targets, sample_weight=data.noise**-2)
        return FittedRidge(features, ridge)
