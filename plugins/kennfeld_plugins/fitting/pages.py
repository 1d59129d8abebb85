"""What the report shows of models, as JSON values: held-out predictions, and slices through the cells."""

import base64
from collections.abc import Mapping
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from kennfeld import EngineMap, Floats, Ints, RowFit, State, Study
from kennfeld_plugins.fitting.table import InputScale, SteadyTable
from kennfeld_plugins.fitting.trial import Candidate, TrialData, fitted_without
from kennfeld_plugins.fitting.validated import HeldOut, ValidatedChannel
from kennfeld_plugins.models.channel import ChannelModel
from kennfeld_plugins.models.current import CURRENT
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.signal import Signal
from kennfeld_plugins.models.validation import FOLDS, Folds

MOST_ROWS = 1000
"""A chart shows so many rows at most."""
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
RUN_STRETCHES = 20
"""Of so many stretches of a run's samples, every fifth is held out. A run explores, so its fifths are too unlike."""
RUN_ENTRIES = 1200
LEAST_NOISE = 0.005
"""Scaled."""
RUN_HELD_OUT = "stretches of the samples that a second fit of the same model did not see"
FEWEST_ENTRIES = 10


def of_fit(fit: RowFit, engine_map: EngineMap) -> dict[str, Any]:
    """The pages of a fit's models."""
    models = cast(EngineModels, fit.model)
    evidence = {name: cast(ValidatedChannel, models[name]).evidence for name in fit.figures}
    return _pages(models, evidence, fit.held_out, engine_map)


def of_run(state: State, engine_map: EngineMap) -> dict[str, Any] | None:
    """The pages of the models that a strategy has learnt from its sweeps; None if it has none."""
    study, models = state.study, CURRENT.load(state)
    facts = CURRENT.facts(state)
    if models is None or not facts["of_sweeps"]:
        return None
    history = models.as_run(History.of(study, state.earlier, state.samples))
    candidate = Candidate.of(study, study.model or facts["default"])
    evidence = {}
    for name in study.measurands:
        if name in models.by_name and not models[name].cliff:
            evidence[name] = _validated(study, Signal.of(study, history, name), models[name], candidate)
    return _pages(models, {name: found for name, found in evidence.items() if found}, RUN_HELD_OUT, engine_map)


def _validated(study: Study, signal: Signal, channel: ChannelModel, candidate: Candidate) -> HeldOut | None:
    """One fold only: the run is over, and its user is waiting."""
    history = signal.history
    stretches = history.blocks * RUN_STRETCHES // (history.blocks[-1] + 1)
    folds = Folds((stretches + FOLDS // 2) % FOLDS, RUN_HELD_OUT)
    as_it_is = InputScale(np.zeros(1), np.ones(1))
    table = SteadyTable.of(signal, channel, folds, as_it_is).thinned(RUN_ENTRIES)
    if min(np.count_nonzero(table.folds), np.count_nonzero(table.folds == 0)) < FEWEST_ENTRIES:
        return None
    noise = np.maximum(channel.scatter(table.values) / channel.scale.slope(table.values), LEAST_NOISE)
    used = np.ones(len(table), bool)
    data = TrialData(table=table, targets=channel.scale.scaled(table.values), noise=noise, used=used)
    regression = fitted_without(candidate, data, 0, np.random.default_rng(study.seed))
    shown = attrs.evolve(channel, regression=regression).shown(history)
    return HeldOut.of(signal, channel, signal.cleaned, np.where(folds.of_row == 0, shown, np.nan), candidate.name)


def _pages(models: EngineModels, evidence: Mapping[str, HeldOut], held_out: str, cells: EngineMap) -> dict[str, Any]:
    pages = {"held_out": held_out, "channels": {}, "slices": _slices(models, cells)}
    if not evidence:
        return pages
    first = next(iter(evidence.values()))
    history = first.signal.history
    rows = _shown_rows(first)
    pages["rows"] = (rows + 1).tolist()
    pages["inputs"] = {name: _short(history.points[name][rows]) for name in _dynamic_actuators(models.study)}
    pages["channels"] = {name: _channel_page(own, rows) for name, own in evidence.items()}
    return pages


def _shown_rows(evidence: HeldOut) -> Ints:
    """Evenly spread ones, and those that were left out."""
    rows = np.flatnonzero(np.isfinite(evidence.predicted))
    spread = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_ROWS)).astype(int)]
    return np.union1d(spread, np.flatnonzero(_left_out(evidence))[:MOST_ROWS])


def _left_out(evidence: HeldOut) -> Any:
    return np.isnan(evidence.measured) & np.isfinite(evidence.signal.cleaned)


def _channel_page(evidence: HeldOut, rows: Ints) -> dict[str, Any]:
    measured = evidence.signal.cleaned[rows]
    return {
        "figures": evidence.figures,
        "predicted": _short(evidence.predicted[rows], DIGITS + 1),
        "residuals": _short(measured - evidence.predicted[rows], DIGITS - 1),
        "left_out": np.flatnonzero(_left_out(evidence)[rows]).tolist(),
    }


def _slices(models: EngineModels, engine_map: EngineMap) -> dict[str, Any]:
    """Each channel that matters along each actuator, with the others at a cell's setting."""
    study = models.study
    cells = _sliced_cells(engine_map)
    unit = study.domain.to_unit(engine_map.points.take(cells).matrix(study.actuators))
    actuators = _dynamic_actuators(study)
    steps = [_steps(study, name) for name in actuators]
    probes = np.tile(unit[:, None, None], (1, len(actuators), SLICE_POINTS, 1))
    for column, (name, values) in enumerate(zip(actuators, steps, strict=True)):
        low, high = study.actuators[name].range
        probes[:, column, :, column] = (values - low) / (high - low)
    matter = {*study.judged, *(end.name for end in models.range_ends)}
    names = [name for name in study.measurands if name in matter and name in models.by_name] if cells.size else []
    return {
        "cells": cells.tolist(),
        "steps": dict(zip(actuators, map(_short, steps), strict=True)),
        "channels": {name: _packed(_curves(models[name], probes, study.measurands[name].range)) for name in names},
    }


def _sliced_cells(engine_map: EngineMap) -> Ints:
    grid = engine_map.grid
    every = int(np.ceil(np.sqrt(grid.size / MOST_SLICED_CELLS)))
    speeds, torques = np.divmod(np.arange(grid.size), grid.shape[1])
    return np.flatnonzero(engine_map.filled & (speeds % every == 0) & (torques % every == 0))


def _steps(study: Study, name: str) -> Floats:
    actuator = study.actuators[name]
    if actuator.positions:
        return np.array(actuator.positions)[
            np.linspace(0, len(actuator.positions) - 1, SLICE_POINTS).round().astype(int)
        ]
    return np.linspace(*actuator.range, SLICE_POINTS)


def _curves(channel: ChannelModel, probes: Floats, allowed: tuple[float, float]) -> Floats:
    """The band's lower edge, the prediction and the upper edge, shape (cells, actuators, 3, points)."""
    scaled = channel.scaled(probes)
    spread = np.empty_like(scaled)
    spread[..., ::2] = BAND_SIGMAS * np.hypot(channel.scaled_uncertainty(probes[:, :, ::2]), channel.misfit)
    spread[..., 1::2] = (spread[..., :-1:2] + spread[..., 2::2]) / 2
    values = channel.scale.values(np.stack([scaled - spread, scaled, scaled + spread], axis=2))
    room = BEYOND_RANGE * (allowed[1] - allowed[0])
    return np.clip(values, *(channel.cliff or (allowed[0] - room, allowed[1] + room)))


def _packed(curves: Floats) -> dict[str, Any]:
    """A cell's slices share their least and greatest value, as they share an axis on the page."""
    least = curves.min(axis=(1, 2, 3), keepdims=True)
    greatest = curves.max(axis=(1, 2, 3), keepdims=True)
    levels = np.round(LEVELS * (curves - least) / np.where(greatest > least, greatest - least, 1.0))
    return {
        "least": _short(least.ravel(), DIGITS + 1),
        "greatest": _short(greatest.ravel(), DIGITS + 1),
        "levels": base64.b64encode(levels.astype(np.uint8).tobytes()).decode(),
    }


def _dynamic_actuators(study: Study) -> list[str]:
    return [name for name, is_dynamic in zip(study.actuators, study.domain.dynamic, strict=True) if is_dynamic]


def _short(values: ArrayLike, digits: int = DIGITS) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in np.asarray(values).tolist()]
