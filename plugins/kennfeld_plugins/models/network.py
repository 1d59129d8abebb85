"""A small neural network, trained by Levenberg-Marquardt, with a Laplace approximation of its uncertainty."""

from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np
from numpy.random import Generator
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.special import expit

from kennfeld import Floats, Ints

HUBER = 2.0
"""Residuals beyond so many standard deviations count linearly, so that a cliff does not bend the rest."""


@attrs.frozen(eq=False, slots=False)
class Network:
    """Two layers of tanh units and a linear term, from the unit cube to one number.

    Attributes:
        sizes: Inputs, units of the first layer, units of the second.
        weights: All of them, flat.
    """

    sizes: tuple[int, int, int]
    weights: Floats

    @classmethod
    def random(cls, sizes: tuple[int, int, int], rng: Generator) -> "Network":
        """An untrained network whose output is close to zero."""
        inputs, first, second = sizes
        spreads = [1.2 / inputs**0.5, 1.0 / first**0.5, 0.05, 0.0]
        counts = [(inputs + 1) * first, (first + 1) * second, second, inputs + 1]
        return cls(sizes, np.repeat(spreads, counts) * rng.standard_normal(sum(counts)))

    @cached_property
    def _layers(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The last row of each layer's matrix, and the last entry of the linear term, is the bias."""
        inputs, first, second = self.sizes
        ends = np.cumsum([0, (inputs + 1) * first, (first + 1) * second, second, inputs + 1])
        a, b, c, d = (self.weights[start:stop] for start, stop in pairwise(ends))
        return a.reshape(-1, first), b.reshape(-1, second), c, d

    @property
    def groups(self) -> Ints:
        """Weights that share a prior: those of each input, the first biases, then each later part."""
        inputs, first, second = self.sizes
        counts = [first] * (inputs + 1) + [(first + 1) * second, second, inputs + 1]
        return np.repeat(np.arange(len(counts)), counts)

    def _forward(self, unit: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        a, b, c, d = self._layers
        x = 2 * unit - 1
        first = np.tanh(x @ a[:-1] + a[-1])
        second = np.tanh(first @ b[:-1] + b[-1])
        return x, first, second, second @ c + x @ d[:-1] + d[-1]

    def _backward(self, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        _, b, c, _ = self._layers
        at_second = (1 - second**2) * c
        return (at_second @ b[:-1].T) * (1 - first**2), at_second

    def __call__(self, unit: Floats) -> Floats:
        """The output at points of shape (..., inputs)."""
        return self._forward(unit)[-1]

    def with_slopes(self, unit: Floats) -> tuple[Floats, Floats]:
        """The output, and its derivatives by the inputs."""
        a, _, _, d = self._layers
        _, first, second, output = self._forward(unit)
        return output, 2 * (self._backward(first, second)[0] @ a[:-1].T + d[:-1])

    def jacobian(self, unit: Floats, scale: Floats | float = 1.0) -> Floats:
        """The derivatives by the weights times ``scale``, shape (weights, points), in single precision for speed."""
        x, first, second, _ = self._forward(unit)
        ones = np.ones((len(x), 1))
        result = np.empty((len(self.weights), len(x)), np.float32)
        at_first, at_second = self._backward(first, second)
        x, first = np.hstack([x, ones]), np.hstack([first, ones])
        row = 0
        for before, after in (x, at_first), (first, at_second), (second, ones), (x, ones):
            left, right = (np.ascontiguousarray(part, np.float32) for part in (before.T, after.T * scale))
            block = result[row : row + len(left) * len(right)]
            np.multiply(left[:, None], right, out=block.reshape(len(left), len(right), len(x)))
            row += len(block)
        return result  # type: ignore[return-value]


@attrs.frozen(eq=False)
class Fit:
    """A network with what is known of its weights.

    Attributes:
        priors: The prior precision of each of `Network.groups`.
        root: A square root of the weights' covariance.
    """

    network: Network
    priors: Floats
    root: Floats

    @classmethod
    def untrained(cls, sizes: tuple[int, int, int], rng: Generator) -> "Fit":
        """Where training starts."""
        network = Network.random(sizes, rng)
        return cls(network, np.ones(network.groups[-1] + 1), np.eye(len(network.weights)))

    def errors(self, unit: Floats) -> Floats:
        """The independent parts of the output's error at each point, shape (parts, points)."""
        return self.root @ self.network.jacobian(unit)

    def deviation(self, unit: Floats) -> Floats:
        """The standard deviation of the output that the doubt about the weights causes."""
        spread = self.errors(unit)
        return np.sqrt(np.einsum("ij,ij->j", spread, spread), dtype=float)

    def trained(self, unit: Floats, targets: Floats, sigma: Floats, iterations: int) -> "Fit":
        """A better fit to ``targets``, whose standard deviations are ``sigma``.

        ``targets`` has two rows, the least and the greatest output that is right at each point.
        """
        network, prior, damping = self.network, self.priors[self.network.groups], 1e-4

        def loss(candidate: Network) -> tuple[float, Floats, Floats]:
            """Also each miss, rounded off at a one-sided target, and how it changes with the output."""
            outside = 2 * (targets - candidate(unit)) / sigma * [[1], [-1]]
            misses = np.subtract(*np.logaddexp(0, outside)) / 2
            inner = np.minimum(np.abs(misses), HUBER)
            value = inner @ (2 * np.abs(misses) - inner) + prior @ candidate.weights**2
            return float(value), misses, expit(outside).sum(axis=0)

        (best, misses, grip), settled = loss(network), False
        for left in range(iterations, -1, -1):
            rows = grip > 0.01
            robust = np.sqrt(HUBER / np.maximum(np.abs(misses[rows]), HUBER))
            jacobian = network.jacobian(unit[rows], robust * (grip / sigma)[rows])
            curvature = (jacobian @ jacobian.T).astype(float)
            if settled or not left:
                break
            downhill = jacobian @ (robust * misses[rows]).astype(np.float32) - prior * network.weights
            size, before = curvature.diagonal().mean() + 1, best
            while best == before and damping < 1e3:
                step = cho_solve((_factor(curvature, prior + damping * size), True), downhill, check_finite=False)
                candidate = Network(network.sizes, network.weights + step)
                trial = loss(candidate)
                if trial[0] < best:
                    network, (best, misses, grip) = candidate, trial
                damping = damping * 5 if best == before else max(damping / 3, 1e-8)
            settled = before - best < 3e-4 * before and iterations - left >= 2
        return self._with_evidence(network, curvature)

    def _with_evidence(self, network: Network, curvature: Floats) -> "Fit":
        """Update the priors by MacKay's rule, which quietens the inputs that a channel does not depend on."""
        groups = network.groups
        prior = self.priors[groups]
        lower = _factor(curvature, prior)
        root = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
        determined = np.bincount(groups, 1 - prior * (root**2).sum(axis=0))
        priors = np.clip((determined + 1) / (np.bincount(groups, network.weights**2) + 0.01), 0.02, 100.0)
        priors[-1] = 1.0  # The linear term stays open to an input that has hardly moved yet.
        return Fit(network, priors, np.ascontiguousarray(root, np.float32))


def _factor(curvature: Floats, diagonal: Floats) -> Floats:
    """The lower Cholesky factor of their sum, with as little added as the rounding of single precision needs."""
    rounding = 1e-6 * curvature.diagonal()
    while True:
        lower, failed = dpotrf(curvature + np.diag(diagonal + rounding), lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(lower)
        rounding = 10 * np.asarray_chkfinite(rounding)
