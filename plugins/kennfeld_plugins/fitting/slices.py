"""Slices through a map's cells, as JSON values: each channel along each actuator, with a confidence band."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kennfeld import EngineMap, Floats, Ints, Study
from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.engine import EngineModels

DIGITS = 4
SLICE_POINTS = 7
"""An odd number. The band's width takes long to work out, and is interpolated at every second point."""
BAND_SIGMAS = 2.0
BEYOND_RANGE = 0.5
"""A slice ends this share of the range beyond it. Far from the data a band would dwarf all else."""
MOST_SLICED_CELLS = 600
"""Of a larger map, every second or third breakpoint gets slices."""
LEVELS = 255
"""A slice's values are stored in one byte each, between its least and its greatest."""


def slices(models: EngineModels, engine_map: EngineMap) -> dict[str, Any]:
    """Each channel that matters along each actuator, with the others at a cell's setting."""
    study = models.study
    cells = _sliced_cells(engine_map)
    steps = {name: _steps(study, name) for name in dynamic_actuators(study)}
    settings = engine_map.points.take(cells).matrix(study.actuators)
    probes = _probes(study, settings, steps)
    channels = {}
    for name in _channels_that_matter(models) if cells.size else ():
        curves = _curves(models[name], probes, study.measurands[name].range)
        channels[name] = _packed(curves)
    return {
        "cells": cells.tolist(),
        "steps": {name: short(values) for name, values in steps.items()},
        "channels": channels,
    }


def dynamic_actuators(study: Study) -> list[str]:
    """The models' inputs."""
    return [name for name, is_dynamic in zip(study.actuators, study.domain.dynamic, strict=True) if is_dynamic]


def short(values: ArrayLike, digits: int = DIGITS) -> list[float | None]:
    """The values with so many significant digits, and None for NaN."""
    numbers = np.asarray(values).tolist()
    return [float(f"{number:.{digits}g}") if np.isfinite(number) else None for number in numbers]


def _channels_that_matter(models: EngineModels) -> list[str]:
    study = models.study
    guarded = {end.name for end in models.range_ends}
    modelled = [name for name in study.measurands if name in models.by_name]
    return [name for name in modelled if name in study.judged or name in guarded]


def _sliced_cells(engine_map: EngineMap) -> Ints:
    grid = engine_map.grid
    every = int(np.ceil(np.sqrt(grid.size / MOST_SLICED_CELLS)))
    speeds, torques = np.divmod(np.arange(grid.size), grid.shape[1])
    on_raster = (speeds % every == 0) & (torques % every == 0)
    return np.flatnonzero(engine_map.filled & on_raster)


def _steps(study: Study, name: str) -> Floats:
    """The values at which a slice along this actuator is worked out."""
    actuator = study.actuators[name]
    if not actuator.positions:
        return np.linspace(*actuator.range, SLICE_POINTS)
    positions = np.array(actuator.positions)
    evenly = np.linspace(0, len(positions) - 1, SLICE_POINTS)
    return positions[evenly.round().astype(int)]


def _probes(study: Study, settings: Floats, steps: dict[str, Floats]) -> Floats:
    """Each setting with one actuator after another at its steps, shape (cells, actuators, points, d)."""
    unit = study.domain.to_unit(settings)
    probes = np.tile(unit[:, None, None], (1, len(steps), SLICE_POINTS, 1))
    for column, (name, values) in enumerate(steps.items()):
        low, high = study.actuators[name].range
        probes[:, column, :, column] = (values - low) / (high - low)
    return probes


def _curves(channel: ChannelModel, probes: Floats, allowed: tuple[float, float]) -> Floats:
    """The band's lower edge, the prediction and the upper edge, shape (cells, actuators, 3, points)."""
    scaled = channel.scaled(probes)
    spread = _band(channel, probes)
    edges = np.stack([scaled - spread, scaled, scaled + spread], axis=2)
    low, high = allowed
    room = BEYOND_RANGE * (high - low)
    shown = channel.cliff or (low - room, high + room)
    return np.clip(channel.scale.values(edges), *shown)


def _band(channel: ChannelModel, probes: Floats) -> Floats:
    """Half its width at each probe, scaled."""
    worked_out = BAND_SIGMAS * channel.whole_error(probes[:, :, ::2])
    spread = np.empty(probes.shape[:-1])
    spread[..., ::2] = worked_out
    spread[..., 1::2] = (worked_out[..., :-1] + worked_out[..., 1:]) / 2
    return spread


def _packed(curves: Floats) -> dict[str, Any]:
    """A cell's slices share their least and greatest value, as they share an axis on the page."""
    within_cell = (1, 2, 3)
    least = curves.min(axis=within_cell, keepdims=True)
    greatest = curves.max(axis=within_cell, keepdims=True)
    span = np.where(greatest > least, greatest - least, 1.0)
    levels = np.round(LEVELS * (curves - least) / span).astype(np.uint8)
    return {
        "least": short(least.ravel(), DIGITS + 1),
        "greatest": short(greatest.ravel(), DIGITS + 1),
        "levels": base64.b64encode(levels.tobytes()).decode(),
    }
