"""How well models predict rows that they have not seen."""

import attrs
import numpy as np

from kennfeld import Floats, Ints
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.training import Training

FOLDS = 5
STRETCHES_IN_A_FOLD = 2
"""Neighbouring samples are nearly the same, so a recording is held out in long stretches."""


def cross_validated(training: Training) -> dict[str, dict[str, float]]:
    """For each measurand that ``training`` fits, the share of variance explained (``r2``) and the ``rmse``.

    Each fold is fitted from nothing, the sensors too.
    """
    history = training.history
    folds = _folds(history)
    held_out = {name: np.full(len(history), np.nan) for name in training.wanted}
    for fold in np.unique(folds):
        hidden = folds == fold
        columns = {name: np.where(hidden, np.nan, history.cleaned[name]) for name in training.wanted}
        without = attrs.evolve(history, cleaned=history.cleaned.with_columns(columns))
        models = attrs.evolve(training, history=without, quick=True).run()
        for name, predictions in held_out.items():
            predictions[hidden] = _shown(models, name, history)[hidden]
    return {name: _scores(history.points[name], predictions) for name, predictions in held_out.items()}


def _shown(models: EngineModels, name: str, history: History) -> Floats:
    return models[name].shown(models.as_run(history))


def _folds(history: History) -> Ints:
    """Repeats of a setting are held out together."""
    settings = np.unique(history.commands, axis=0, return_inverse=True)[1]
    folds = np.random.default_rng(0).permutation(settings.max() + 1)[settings] % FOLDS
    traced = len(history.in_trace)
    folds[history.in_trace] = np.arange(traced) * FOLDS * STRETCHES_IN_A_FOLD // max(traced, 1) % FOLDS
    return np.asarray(folds)


def _scores(measured: Floats, predicted: Floats) -> dict[str, float]:
    known = np.isfinite(measured)
    square_error = float(np.mean((measured - predicted)[known] ** 2))
    variance = float(np.var(measured[known]))
    return {"r2": 1 - square_error / variance if variance else 1.0, "rmse": float(np.sqrt(square_error))}
