"""A whole engine fitted to rows of measurements, by the same trainer that the strategies use."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from kennfeld import EngineModel, Floats, Points, Study, load_plugin

MOST_ROWS = 20_000
STRETCH_ROWS = 500
"""Of more rows than that, evenly spaced stretches of this length are used. Single rows would lose the lag."""
PAUSE_ROWS = 1000
"""Put between two series, so that they are not taken for one."""


@attrs.frozen(kw_only=True, eq=False)
class FittedEngine:
    """A model of each measurand.

    Attributes:
        rows: Those that it was fitted to. Their time counts rows.
        figures: For each measurand, its cross-validated ``r2`` and ``rmse``, and its sensor's response in rows.
        floors: Zero for a measurand that was never negative, so that no emission is predicted to be.
    """

    model: EngineModel
    rows: Points
    figures: Mapping[str, Mapping[str, float]]
    floors: Mapping[str, float]

    @classmethod
    def of(cls, study: Study, series: Sequence[Points], model: Mapping[str, Any], *, find_lag: bool) -> "FittedEngine":
        """Fit the plugin that the table ``model`` names to some unbroken series."""
        rows = _counted(_thinned(series), in_order=find_lag)
        trainer = load_plugin("trainer", {"plugin": "standard"}, where="oracle.model")
        fitted, figures = trainer.fit_recordings(study=_spanning(study, rows), rows=rows, model=model)
        floors = {name: 0.0 if np.nanmin(rows[name]) >= 0 else -np.inf for name in study.measurands}
        return cls(model=fitted, rows=rows, figures=figures, floors=floors)

    def predict(self, settings: Floats) -> dict[str, Floats]:
        """The steady state of each measurand at each setting, given as shape (n, m)."""
        return {name: np.maximum(self.model.predict(name, settings), floor) for name, floor in self.floors.items()}


def _thinned(series: Sequence[Points]) -> Sequence[Points]:
    every = int(np.ceil(sum(map(len, series)) / MOST_ROWS))
    if every == 1:
        return series
    return [
        points.take(slice(start, start + STRETCH_ROWS))
        for points in series
        for start in range(0, len(points), every * STRETCH_ROWS)
    ]


def _counted(series: Sequence[Points], *, in_order: bool) -> Points:
    """All rows, with their number as their time. Without one, each counts as settled."""
    parts, first = [], 0
    for points in series:
        parts.append(Points(points.columns, time_s=first + np.arange(len(points)) if in_order else np.nan))
        first += len(points) + PAUSE_ROWS
    return Points.concat(parts)


def _spanning(study: Study, rows: Points) -> Study:
    """The study with the data's ranges. What it declares of its own bench's sensors says nothing of the data's."""
    actuators = {
        name: attrs.evolve(actuator, range=(float(rows[name].min()), float(rows[name].max())))
        for name, actuator in study.actuators.items()
    }
    measurands = {
        name: attrs.evolve(measurand, lag_s=None, delay_s=None) for name, measurand in study.measurands.items()
    }
    return attrs.evolve(study, actuators=actuators, measurands=measurands)
