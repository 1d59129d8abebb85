"""Bringing settings onto their breakpoints, on the models."""

from collections.abc import Sequence

import numpy as np

from kennfeld import Floats, Ints
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.models.surrogate import Surrogate


def trimmers(aims: Aims, model: Surrogate, unit: Floats) -> Ints:
    """The *knob* of each measured axis: ``map.load`` for torque, or else the actuator that moves the axis most."""
    knobs: list[int] = []
    room = (aims.upper - aims.lower).max(axis=0)
    for axis in aims.axes:
        effect = np.abs(model[axis.name].with_slopes(unit)[1].mean(axis=0)) * room + aims.movable * 1e-300
        effect[knobs] = 0
        if axis.name == aims.study.map.torque and aims.load is not None:
            knobs.append(aims.load)
        elif effect.any():
            knobs.append(int(effect.argmax()))
    return np.array(knobs, np.intp)


def trim(
    aims: Aims, model: Surrogate, unit: Floats, knobs: Ints, targets: Sequence[Floats], box: tuple[Floats, Floats]
) -> Floats:
    """Newton's method on the knobs, within ``box``, for settings of shape (..., n, d). Keeps the best iterates."""
    if not knobs.size:
        return unit
    unit, best, least = unit.copy(), unit.copy(), np.full(unit.shape[:-1], np.inf)
    spans = np.array([axis.span for axis in aims.axes])
    for _ in range(8):
        values, slopes = zip(*(model[axis.name].with_slopes(unit) for axis in aims.axes), strict=True)
        errors = (np.stack(targets, axis=1) - np.stack(values, axis=-1)) / spans
        size = np.abs(errors).sum(axis=-1)
        gained = size < least - 1e-6
        best[size < least], least = unit[size < least], np.minimum(size, least)
        if not gained.any() or size.max() < 1e-6:
            break
        jacobian = np.stack(slopes, axis=-2)[..., knobs] / spans[:, None]
        across = jacobian.mT
        change = np.linalg.solve(across @ jacobian + 1e-6 * np.eye(len(knobs)), across @ errors[..., None])
        unit[..., knobs] += np.clip(change[..., 0], -0.2, 0.2)
        unit = np.clip(unit, *box)
    return best
