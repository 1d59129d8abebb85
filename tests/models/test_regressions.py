"""The built-in regressions, each against something independent. Their contract is tested in tests/plugin_kit."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from kennfeld import TrainingData
from kennfeld_plugins.models.regressions.gp import GpModel
from kennfeld_plugins.models.regressions.network import NetworkModel
from kennfeld_plugins.models.regressions.perceptron import Perceptron


def central_differences(function, point, step):
    return (approx_fprime(point, function, step) + approx_fprime(point, function, -step)) / 2


def test_the_networks_derivatives_equal_finite_differences():
    # The network computes in single precision, whose rounding would swamp a smaller step.
    step = 2e-3
    rng = np.random.default_rng(0)
    sizes = (3, 5, 4)
    network = Perceptron(sizes, rng.standard_normal(len(Perceptron.random(sizes, rng).weights)))
    points = rng.random((1, 3))
    by_inputs = central_differences(lambda point: network.predict(point[None])[0], points[0], step)
    by_weights = central_differences(lambda own: Perceptron(sizes, own).predict(points)[0], network.weights, step)
    assert network.gradient(points)[0] == pytest.approx(by_inputs, abs=1e-3)
    assert network.jacobian(points)[:, 0] == pytest.approx(by_weights, abs=1e-3)


def test_the_network_finds_no_false_slopes_in_a_few_noisy_values():
    rng = np.random.default_rng(0)
    inputs = rng.random((300, 7))
    inputs[:, 2:] = 0.7 * inputs[:, 1:2] + 0.3 * inputs[:, 2:]  # As on a map, the other actuators follow the load.
    targets = np.log(0.5 + inputs[:, 0]) + np.log(0.1 + inputs[:, 1]) + rng.normal(0, 0.02, 300)
    data = TrainingData(channel="fuel", inputs=inputs, targets=targets, noise=np.full(300, 0.02))
    fitted = None
    for _ in range(12):
        fitted = NetworkModel().fit_model(data=data, previous=fitted, quick=False, rng=rng)
    false_slopes = fitted.gradient(inputs)[:, 2:]
    assert false_slopes.std(axis=0).mean() < 0.01


def test_the_gaussian_process_equals_scikit_learns_and_its_gradient_the_differences():
    rng = np.random.default_rng(0)
    inputs = rng.random((60, 3))
    probes = rng.random((5, 3))
    targets = 3 * inputs[:, 0] + np.sin(3 * inputs[:, 1]) + rng.normal(0, 0.05, 60)
    data = TrainingData(channel="y", inputs=inputs, targets=targets, noise=np.full(60, 0.05))
    fitted = GpModel().fit_model(data=data, previous=None, quick=False, rng=rng)

    kernel = kernels.ConstantKernel(fitted.kernel.variance) * kernels.Matern(fitted.kernel.lengths, nu=2.5)
    reference = GaussianProcessRegressor(kernel, alpha=fitted.kernel.nugget, optimizer=None)
    means, deviations = reference.fit(inputs, targets - targets.mean()).predict(probes, return_std=True)
    assert fitted.predict(probes) == pytest.approx(means + targets.mean(), abs=1e-4)
    assert fitted.uncertainty(probes) == pytest.approx(deviations, rel=0.01)

    differences = [central_differences(lambda point: fitted.predict(point[None])[0], probe, 1e-4) for probe in probes]
    assert fitted.gradient(probes) == pytest.approx(np.array(differences), abs=1e-4)
