"""A run's current models. They live in ``state.memory``, where every plugin finds the same ones."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats, Origin, Points, State, Study
from kennfeld_plugins.models.cleaning import cleaned_history
from kennfeld_plugins.models.engine import EngineModels
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.plugin import ModelPlugin
from kennfeld_plugins.models.training import Training

NETWORK = {"plugin": "network"}
SPARE_SETTINGS = 4
"""A model needs so many more different settings than there are dynamic actuators."""
CLEANED = "models.cleaned"
"""The key of what a chain of cleaners last handed to the model cleaner, where that was not the data themselves."""
CLEANER_HAD_EFFECT = "models.cleaner_had_effect"

_loaded: WeakKeyDictionary[State, dict[str, tuple[object, EngineModels]]] = WeakKeyDictionary()
"""For each run and key, what was saved, and the models that it stands for. It spares loading them again."""


@attrs.frozen
class ModelStore:
    """A place for models in ``state.memory``.

    Attributes:
        key: Count it up when what it holds changes. A resumed run then learns anew from its samples.
        follows_study: The study's ``model`` is used, if it names one.
    """

    key: str
    follows_study: bool

    def facts(self, state: State) -> Mapping[str, Any]:
        """Of the last fit: how many rows of ``data`` and ``samples`` there were, and whether it was ``of_sweeps``."""
        facts: Mapping[str, Any] = state.memory.get(self.key, {})
        return facts

    def load(self, state: State) -> EngineModels | None:
        """The models as they were last fitted."""
        saved = state.memory.get(self.key)
        if saved is None:
            return None
        loaded = _loaded.setdefault(state, {})
        if self.key not in loaded or loaded[self.key][0] is not saved:
            plugin = self._plugin(state, saved["default"])
            models = EngineModels.restored(state.study, plugin, saved["models"])
            loaded[self.key] = saved, models
        return loaded[self.key][1]

    def fit(
        self,
        state: State,
        history: History,
        rng: Generator,
        *,
        focus: Floats | float = 1.0,
        quick: bool = False,
        default: Mapping[str, Any] = NETWORK,
        of_sweeps: bool = True,
    ) -> EngineModels | None:
        """Fit the models again, starting from the last. They stay as they are while the data are too few.

        ``default`` is the table of the plugin, if the study names none.
        """
        study = state.study
        if not _enough(study, history):
            return self.load(state)
        same_plugin = self.facts(state).get("default") == default
        models = Training(
            study=study,
            plugin=self._plugin(state, default),
            history=history,
            rng=rng,
            focus=focus,
            previous=self.load(state) if same_plugin else None,
            quick=quick,
            drift_bounds={name: max(study.accuracy(name), state.drift.get(name, 0.0)) for name in study.measurands},
        ).run()
        facts = {
            "data": len(state.data),
            "samples": len(state.samples),
            "of_sweeps": of_sweeps,
            "default": default,
        }
        saved = state.memory[self.key] = {"models": models.saved(), **facts}
        _loaded.setdefault(state, {})[self.key] = saved, models
        return models

    def keep(self, state: State) -> None:
        """Have the models count as up to date, although there are newer samples."""
        models = self.load(state)
        if models is not None:
            saved = state.memory[self.key] = {**self.facts(state), "samples": len(state.samples)}
            _loaded[state][self.key] = saved, models

    def _plugin(self, state: State, default: Mapping[str, Any]) -> ModelPlugin:
        chosen = state.study.model if self.follows_study else None
        return ModelPlugin(chosen or default, state.study.path.parent, state.study.domain)


def _enough(study: Study, history: History) -> bool:
    usable = np.isfinite(history.cleaned.matrix(study.judged)).all(axis=1)
    dynamic = int(study.domain.dynamic.sum())
    settings = np.unique(history.unit[usable], axis=0)
    return dynamic > 0 and len(settings) >= dynamic + SPARE_SETTINGS


CURRENT = ModelStore("models.2", follows_study=True)


def current_models(state: State) -> EngineModels | None:
    """The models of the data as they were last cleaned, fitted now if they are out of date."""
    if CURRENT.facts(state).get("data") == len(state.data):
        return CURRENT.load(state)
    rng = np.random.default_rng([state.study.seed, len(state.data)])
    return retrain(state, rng)


def retrain(
    state: State,
    rng: Generator,
    *,
    cleaned: Points | None = None,
    focus: Callable[[History], Floats] | None = None,
    quick: bool = False,
) -> EngineModels | None:
    """Fit the current models to all that was measured, as the cleaner left it.

    Args:
        state: The run.
        rng: The source of all randomness.
        cleaned: From a cleaner that fits models itself: the data that it was given.
        focus: Gives for each row how much a misfit matters there.
        quick: Only adjust the regressions.
    """
    if cleaned is state.data:
        state.memory.pop(CLEANED, None)
    elif cleaned is not None:
        state.memory[CLEANED] = cleaned
    history = cleaned_history(state, _cleaned_data(state) if cleaned is None else cleaned)
    if history.was_cleaned:
        state.memory[CLEANER_HAD_EFFECT] = True
    return CURRENT.fit(state, history, rng, focus=focus(history) if focus else 1.0, quick=quick)


def clean_new_samples(state: State) -> None:
    """Let a cleaner that shapes the data see the samples since the last round."""
    if state.study.cleaner and _cleaner_shapes_data(state):
        state.clean()


def cleaner_had_effect(state: State) -> bool:
    """Whether the models have ever learnt from other data than the measured."""
    return CLEANER_HAD_EFFECT in state.memory


def _cleaner_shapes_data(state: State) -> bool:
    """One that returns predicted rows proposes maps instead."""
    predicted = state.reduced.origin == Origin.PREDICTED
    return len(state.reduced) > 0 and not predicted.any()


def _cleaned_data(state: State) -> Points:
    if CLEANED in state.memory:
        cleaned: Points = state.memory[CLEANED]
        return cleaned
    return state.reduced if state.study.cleaner and _cleaner_shapes_data(state) else state.data
