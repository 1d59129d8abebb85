"""The second-order terms of the cost of each cell. All results are positive semidefinite."""

from collections.abc import Mapping

import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.models.surrogate import NEAR, Surrogate

PROBE = 0.01
"""The step of the finite differences, in actuator ranges."""
PESSIMISM = 0.7
"""A setting costs what the models say plus so many standard deviations, or the map would chase their errors."""


def curvature(
    model: Surrogate,
    unit: Floats,
    by_value: Mapping[str, Floats],
    by_level: Mapping[str, Floats],
    normals: list[Floats],
    free: Bools,
) -> Floats:
    """The Hessian of a weighted sum of the channels' values and levels, shape (c, d, d), less its negative part.

    ``normals`` are the gradients of the axes, and ``free`` says which values may move.
    """
    probes, none = _probes(unit), np.zeros(len(unit))
    gradients = np.zeros_like(probes)
    for name, channel in model.channels.items():
        levels, slopes = channel.level_slopes(probes)
        chain = channel.scale.slope(channel.scale.value(levels)) * by_value.get(name, none)[:, None]
        gradients += (chain + by_level.get(name, none)[:, None])[:, :, None] * slopes
    hessian = (gradients[:, 1:] - gradients[:, :1]) / PROBE
    hessian = (hessian + hessian.mT) / 2
    # Curvature across the breakpoint's contour is of no account, so it must not turn an eigenvalue negative.
    stiff = 20 * np.abs(hessian).max(axis=(1, 2), keepdims=True)
    hessian += sum(stiff * normal[:, :, None] * normal[:, None] for normal in normals)
    sizes, directions = np.linalg.eigh(hessian * (free[:, :, None] & free[:, None]))
    return np.asarray((directions * np.maximum(sizes, 0)[:, None]) @ directions.mT)


def pessimism(model: Surrogate, unit: Floats, exposure: Mapping[str, Floats], cells: Bools) -> tuple[Floats, Floats]:
    """Gradient and Gauss-Newton Hessian of the doubt about the cost of ``cells``; zero in the others."""
    size, probes = unit.shape[1], _probes(unit[cells])
    gradient, hessian = np.zeros(unit.shape), np.zeros((*unit.shape, size))
    products = np.zeros((len(probes), size + 1, size + 1))
    weights = {name: (price * model[name].steepness(unit))[cells] for name, price in exposure.items()}
    greatest = max(np.abs(weight).sum() for weight in weights.values())
    for name, weight in weights.items():
        if np.abs(weight).sum() > 0.003 * greatest:
            errors = model[name].fit.errors(probes.reshape(-1, size)).T.reshape(len(probes), size + 1, -1)
            errors[:, 1:] = (errors[:, 1:] - errors[:, :1]) / PROBE
            products += weight[:, None, None] ** 2 * (errors @ errors.mT)
    products *= PESSIMISM / np.sqrt(products[:, :1, :1] + 1e-20)
    gradient[cells], hessian[cells] = products[:, 0, 1:], products[:, 1:, 1:] * (1 + 1e-4 * np.eye(size))
    # A network can be sure of itself and wrong where it has seen nothing, so distance from the data counts too.
    misfit = 2 * np.linalg.norm([weight * model[name].misfit for name, weight in weights.items()], axis=0)
    gaps = model.gaps(unit[cells])
    misfit *= np.maximum(1 - 1 / (np.linalg.norm(gaps, axis=1) + 1e-9), 0)
    gradient[cells] += 2 * misfit[:, None] * gaps / NEAR
    hessian[cells] += misfit[:, None, None] * np.eye(size) / NEAR**2
    return gradient, hessian


def _probes(unit: Floats) -> Floats:
    """Each point, then its neighbour along each axis, shape (c, 1 + d, d)."""
    return np.asarray(unit[:, None] + PROBE * np.eye(unit.shape[1] + 1, unit.shape[1], -1))
