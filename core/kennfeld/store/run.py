"""A run's folder, opened for reading. Works while the run is going on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.records.engine_map import EngineMap
from kennfeld.records.event import Event
from kennfeld.records.points import Points
from kennfeld.records.result import Result
from kennfeld.study.schema import Study


@attrs.frozen(kw_only=True, eq=False)
class Run:
    """What a ``run`` or an ``optimize`` has stored, as of the moment it was opened.

    Attributes:
        study: As it was when the run began; needs none of the study's files.
        map: The final map, or the latest one of an unfinished run.
        result: The verdict on ``map``.
        finished: False while the run is going on, and after an interruption.
        versions: Each plugin in use, and kennfeld itself, to its package and version.
        events: Decisions and incidents in time order.
        hours: Bench hours by activity, such as ``explore``, ``confirm`` and ``retreat``.
        attachments: JSON results that later commands added, under ``verify`` and ``tradeoff``.
    """

    folder: Path
    study: Study
    map: EngineMap
    result: Result
    finished: bool
    versions: Mapping[str, str]
    events: tuple[Event, ...]
    hours: Mapping[str, float]
    attachments: Mapping[str, Any]

    def samples(self) -> Points:
        """Every trustworthy raw sample, also those beyond a limit."""
        raise NotImplementedError

    def readings(self) -> Points:
        """The steady-state readings, one row for each setting."""
        raise NotImplementedError

    def imported(self) -> Points:
        """The rows that came from files or earlier runs."""
        raise NotImplementedError

    def candidates(self) -> Points:
        """The points that the last selection chose among."""
        raise NotImplementedError
