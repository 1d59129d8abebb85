"""The way from measurements to an `EngineModel`, for the core and for oracles, which cannot import a plugin."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import attrs

from kennfeld.hooks.access import State
from kennfeld.hooks.markers import hookspec
from kennfeld.hooks.model import EngineModel
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.corrections import Corrections
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.study.schema import Study

TRAINER = {"plugin": "standard"}
"""The one trainer. A study does not choose it: it chooses the ``model`` that the trainer fits."""


@attrs.frozen(kw_only=True, eq=False)
class RowFit:
    """Models of some rows.

    Attributes:
        bad_rows: The index of each row that was left out, to the reason.
        figures: For each measurand: its ``model`` and ``scale``, its ``r2`` and ``rmse`` on rows held out, the
            ``repeatability`` of a reading if the rows show it, and its sensor's response.
        held_out: In words, which rows were held out together.
    """

    model: EngineModel
    bad_rows: Mapping[int, str]
    figures: Mapping[str, Mapping[str, Any]]
    held_out: str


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
    def fit_rows(self, study: Study, rows: Points, trusted: Bools, model: Mapping[str, Any] | None) -> RowFit:
        """Models of every measurand, cross-validated, and without the rows that they contradict.

        Args:
            study: Whose channels are modelled.
            rows: Those with a time are samples of a recording. The others are settled.
            trusted: The rows that must be used.
            model: The table of a ``model`` plugin. With None, each channel gets what predicts it best.
        """

    @hookspec(firstresult=True)
    def propose_map(self, state: State, fit: RowFit) -> EngineMap:
        """The best map on a fit, within ``state.study.region``. Its errors are the models' standard deviations."""

    @hookspec(firstresult=True)
    def predict_baseline(self, state: State, fit: RowFit, settings: Floats) -> Points:
        """Like the rows of `propose_map`, for a given setting in each cell, with the load trimmed to its breakpoint."""

    @hookspec(firstresult=True)
    def describe_models(self, state: State, engine_map: EngineMap, fit: RowFit | None) -> Mapping[str, Any] | None:
        """JSON values for the report's model pages: of a fit, or else of the run's own models if it has any."""
