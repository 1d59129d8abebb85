"""What ``strategy.start_from`` brings along: earlier runs and measurement files."""

from pathlib import Path

import numpy as np

from kennfeld.basics.units import convert
from kennfeld.errors import InputError
from kennfeld.files.computed import compute_rows
from kennfeld.files.screening import screen
from kennfeld.records.points import Points
from kennfeld.records.reading import Reading
from kennfeld.selection.positions import position_notes
from kennfeld.store.run import Run, open_run
from kennfeld.study.schema import Study

GAP_S = 1e6
"""Time put between sources, so that nothing takes the end of one and the start of the next for one sweep."""


def load_earlier(study: Study) -> tuple[Points, Points, list[str]]:
    """All their rows, on times before the run's own; the confirmed cells of their maps; and notes for the user."""
    notes: list[str] = []
    parts: list[Points] = []
    files = []
    confirmed = [Points.empty(study.channels)]
    sources = study.strategy.start_from
    for path in sources if isinstance(sources, tuple) else [sources]:
        if isinstance(path, Path) and path.is_dir():
            run = open_run(path)
            if study.strategy.reuse_readings and run.study.oracle != study.oracle:
                raise InputError(f"strategy.reuse_readings: {path} was run on another [oracle]. Set it to false.")
            where = f"strategy.start_from, {run.folder}"
            for points in run.imported(), run.samples(), run.readings():
                parts.append(converted(study, run, points, where=where))
            confirmed.append(converted(study, run, run.map.points.take(run.map.status == "confirmed"), where=where))
        else:
            files.append(path)
    if files:
        screening = screen(study, files)
        parts.append(screening.without(screening.dropped, screening.bad))
        notes = [*screening.found.notes, *screening.left_out(screening.bad), *position_notes(study, parts[-1])]
    return _before_the_run(study, parts), Points.concat(confirmed), notes


def _before_the_run(study: Study, parts: list[Points]) -> Points:
    """The parts one after another, on negative times."""
    next_start_s = 0.0
    shifted = [Points.empty(study.channels)]
    for part in reversed(parts):
        last_s = np.nanmax(part.time_s, initial=-np.inf)
        time_s = part.time_s - last_s + next_start_s - GAP_S
        next_start_s = float(np.nanmin(time_s, initial=next_start_s))
        shifted.insert(0, Points(part.columns, time_s=time_s, origin=part.origin, errors=part.errors))
    return Points.concat(shifted)


def as_readings(study: Study, confirmed: Points) -> list[Reading]:
    """An earlier run's confirmed cells as confirming readings of this one, for ``strategy.reuse_readings``."""
    errors = np.column_stack([confirmed.error(name) for name in study.channels])
    count = max(1, round(study.bench.average_s / study.bench.sample_s))
    rows = zip(confirmed.matrix(study.channels), errors, strict=True)
    return [Reading(sample=0, count=count, confirming=True, means=means, errors=error) for means, error in rows]


def converted(study: Study, run: Run, points: Points, *, where: str) -> Points:
    """A run's rows as this study's. Computed channels are worked out anew, as a formula may have changed."""
    given = _in_study_units(study.without_formulas, run, points, where)
    if not study.formulas:
        return given
    computed = compute_rows(study, given)
    return computed.points.take(computed.usable)


def _in_study_units(study: Study, run: Run, points: Points, where: str) -> Points:
    theirs = run.study.channels
    if lacking := [name for name in study.channels if name not in theirs]:
        raise InputError(
            f"{where}: that run has no channel {', '.join(lacking)}. Remove it from the study, or the run."
        )
    columns, errors = {}, {}
    for name, channel in study.channels.items():
        units = theirs[name].unit, channel.unit
        columns[name] = convert(points[name], *units, where=f"{where}, {name}")
        if name in points.errors:  # As a difference, since a unit may have an offset.
            upper = convert(points[name] + points.errors[name], *units, where=where)
            errors[name] = upper - columns[name]
    return Points(columns, time_s=points.time_s, origin=points.origin, errors=errors)
