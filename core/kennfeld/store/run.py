"""A run's folder, opened for reading. Works while the run is going on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.records.engine_map import EngineMap
from kennfeld.records.event import Event
from kennfeld.records.points import Origin, Points
from kennfeld.records.reading import as_points, pool_by_setting
from kennfeld.records.result import Result
from kennfeld.store.database import STORE_NAME, Store
from kennfeld.store.outputs import unpack_map, unpack_result
from kennfeld.store.studies import stored_study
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
        attachments: JSON values: the results of ``verify`` and ``tradeoff``, and the ``data`` files of an ``optimize``.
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
        with self._store() as store:
            table = store.samples()
        table = table[table[:, 1] == 0] if table[:, 1].any() else table
        columns = dict(zip(self.study.channels, table[:, 2:].T, strict=True))
        return self._marked(Points(columns, time_s=table[:, 0] * self.study.bench.sample_s))

    def readings(self) -> Points:
        """The steady-state readings, one row for each setting."""
        with self._store() as store:
            pooled = pool_by_setting(store.readings(), len(self.study.actuators))
        return self._marked(as_points(pooled, list(self.study.channels), self.study.bench.sample_s))

    def imported(self) -> Points:
        """The rows that came from files or earlier runs."""
        return self._points("imported")

    def candidates(self) -> Points:
        """The points that the last selection chose among; none before the run has finished."""
        return self._marked(self._points("candidates"))

    def _points(self, name: str) -> Points:
        with self._store() as store:
            points: Points | None = store.snapshot(name)
        return Points.empty(self.study.channels) if points is None else points

    def _marked(self, points: Points) -> Points:
        return points.with_origin(Origin.PREDICTED) if self.result.predicted else points

    def _store(self) -> Store:
        return Store(self.folder / STORE_NAME, write=False)


def open_run(folder: str | Path) -> Run:
    """Open the folder of a ``run`` or an ``optimize``, finished or not. Changes nothing in it.

    Raises:
        InputError: There is no run, or it has a newer format.
    """
    with Store(Path(folder) / STORE_NAME, write=False) as store:
        study, meta = stored_study(store), store.meta()
        hours = {name: count * study.bench.sample_s / 3600 for name, count in store.activities().items()}
        result, finished = unpack_result(meta["result"]), meta.get("finished", False)
        return Run(
            folder=Path(folder),
            study=study,
            map=unpack_map(store.snapshot("map"), study.grid),
            result=result if finished else attrs.evolve(result, bench_hours=sum(hours.values())),
            finished=finished,
            versions=meta["versions"],
            events=store.events(),
            hours=hours,
            attachments={key.partition(":")[2]: value for key, value in meta.items() if key.startswith("attachment:")},
        )
