"""The way from measurements to an `EngineModel`, for the core and for oracles, which cannot import a plugin."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from kennfeld.hooks.access import State
from kennfeld.hooks.markers import hookspec
from kennfeld.hooks.model import EngineModel
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.corrections import Corrections
from kennfeld.records.points import Points
from kennfeld.study.schema import Study

TRAINER = {"plugin": "standard"}
"""The one trainer. A study does not choose it: it chooses the ``model`` that the trainer fits."""


class TrainerHooks(Protocol):
    """Role ``trainer``."""

    @hookspec(firstresult=True)
    def current_model(self, state: State) -> EngineModel | None:
        """What `State.model` returns."""

    @hookspec(firstresult=True)
    def explain_readings(self, state: State, settings: Floats, windows: Sequence[Floats]) -> Corrections | None:
        """What had not settled in some readings, and how they follow the torque. None while the data are too few.

        Args:
            state: The run.
            settings: Of each reading, shape (n, m).
            windows: For each, the times of the samples that it averaged; none for a reading of an earlier run.
        """

    @hookspec(firstresult=True)
    def reachable_cells(self, state: State, cells: Bools) -> Bools:
        """Those of ``cells`` for which the models know a setting near the data that is well within every range."""

    @hookspec(firstresult=True)
    def describe_dynamics(self, state: State) -> Mapping[str, Any]:
        """What was identified of the ``sensors`` and the ``actuators``, as in `Result.dynamics`."""

    @hookspec(firstresult=True)
    def fit_recordings(
        self, study: Study, rows: Points, model: Mapping[str, Any]
    ) -> tuple[EngineModel, Mapping[str, Mapping[str, float]]]:
        """Models of every measurand from ``rows``, by the plugin that the table ``model`` names.

        Rows without a time are taken to be settled.

        Returns:
            Also, for each measurand, ``r2`` and ``rmse`` on rows held out, and the figures of its sensor.
        """
