"""The way from measurements to an `EngineModel`, for the core and for oracles, which cannot import a plugin."""

from typing import Protocol

from kennfeld.hooks.access import State
from kennfeld.hooks.markers import hookspec
from kennfeld.hooks.model import EngineModel

TRAINER = {"plugin": "standard"}
"""The one trainer. A study does not choose it: it chooses the ``model`` that the trainer fits."""


class TrainerHooks(Protocol):
    """Role ``trainer``."""

    @hookspec(firstresult=True)
    def current_model(self, state: State) -> EngineModel | None:
        """What `State.model` returns."""
