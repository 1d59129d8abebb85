"""What ``strategy.start_from`` brings along: earlier runs and measurement files."""

from pathlib import Path

import numpy as np

from kennfeld.basics.units import convert
from kennfeld.errors import InputError
from kennfeld.files.measurements import read_measurements
from kennfeld.records.points import Points
from kennfeld.records.reading import Reading
from kennfeld.store.run import Run, open_run
from kennfeld.study.schema import Study

GAP_S = 1e6
"""Time put between sources, so that nothing takes the end of one and the start of the next for one sweep."""


def load_earlier(study: Study) -> tuple[Points, Points, list[str]]:
    """All their rows, on times before the run's own; the confirmed cells of their maps; and notes for the user."""
    notes: list[str] = []
    parts, confirmed = [], [Points.empty(study.channels)]
    sources = study.strategy.start_from
    for path in sources if isinstance(sources, tuple) else [sources]:
        if isinstance(path, Path) and path.is_dir():
            run = open_run(path)
            if study.strategy.reuse_readings and run.study.oracle != study.oracle:
                raise InputError(f"strategy.reuse_readings: {path} was run on another [oracle]. Set it to false.")
            parts += [_converted(study, run, points) for points in (run.imported(), run.samples(), run.readings())]
            confirmed.append(_converted(study, run, run.map.points.take(run.map.status == "confirmed")))
        else:
            points, left_out = read_measurements(study, [path])
            parts, notes = [*parts, points], notes + left_out
    end, shifted = 0.0, [Points.empty(study.channels)]
    for part in reversed(parts):
        time_s = part.time_s - np.nanmax(part.time_s, initial=-np.inf) + end - GAP_S
        end = float(np.nanmin(time_s, initial=end))
        shifted.insert(0, Points(part.columns, time_s=time_s, origin=part.origin, errors=part.errors))
    return Points.concat(shifted), Points.concat(confirmed), notes


def as_readings(study: Study, confirmed: Points) -> list[Reading]:
    """An earlier run's confirmed cells as confirming readings of this one, for ``strategy.reuse_readings``."""
    errors = np.column_stack([confirmed.error(name) for name in study.channels])
    count = max(1, round(study.bench.average_s / study.bench.sample_s))
    rows = zip(confirmed.matrix(study.channels), errors, strict=True)
    return [Reading(sample=0, count=count, confirming=True, means=means, errors=error) for means, error in rows]


def _converted(study: Study, run: Run, points: Points) -> Points:
    where, theirs = f"strategy.start_from, {run.folder}", run.study.channels
    if lacking := [name for name in study.channels if name not in theirs]:
        raise InputError(
            f"{where}: that run has no channel {', '.join(lacking)}. Remove it from the study, or the run."
        )
    columns, errors = {}, {}
    for name, channel in study.channels.items():
        columns[name] = convert(points[name], theirs[name].unit, channel.unit, where=f"{where}, {name}")
        if name in points.errors:
            errors[name] = (
                convert(points[name] + points.errors[name], theirs[name].unit, channel.unit, where=where)
                - columns[name]
            )
    return Points(columns, time_s=points.time_s, origin=points.origin, errors=errors)
