"""The rows that an engine is fitted to: from measurement files, and from the folders of earlier runs."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kennfeld import InputError, Origin, Points, Study, convert, open_run, read_measurements

_PAUSE = 10  # This many usual periods without a row break a recording in two.


def read_series(study: Study, paths: Iterable[Path]) -> tuple[list[Points], list[str]]:
    """Unbroken series of measured rows in the study's units, and a sentence for whatever was left out.

    Raises:
        InputError: With the faults of all sources.
    """
    series, notes, faults = [], [], []
    for path in paths:
        try:
            parts, remarks = (_from_run(study, path), []) if path.is_dir() else _from_file(study, path)
        except InputError as error:
            faults += [f"oracle.data: {fault}" for fault in error.faults]
            continue
        notes += remarks
        if predicted := sum(int((part.origin == Origin.PREDICTED).sum()) for part in parts):
            notes.append(f"{path.name}: {predicted} rows left out: they come from a model, not from an engine.")
        series += [piece for part in parts for piece in _unbroken(part.take(part.origin != Origin.PREDICTED))]
    if faults:
        raise InputError(*faults)
    return series, notes


def _from_file(study: Study, path: Path) -> tuple[list[Points], list[str]]:
    rows, notes = read_measurements(study, [path])
    return [rows], notes


def _from_run(study: Study, folder: Path) -> list[Points]:
    run = open_run(folder)
    if lacking := [name for name in study.channels if name not in run.study.channels]:
        raise InputError(f"the run in {folder} has no channel {', '.join(lacking)}. Take it out of the study.")
    parts = []
    for rows in (run.imported(), run.samples()):
        columns = {
            name: convert(rows[name], run.study.channels[name].unit, channel.unit, where=f"{folder}, {name}")
            for name, channel in study.channels.items()
        }
        parts.append(Points(columns, time_s=rows.time_s, origin=rows.origin))
    return parts


def _unbroken(rows: Points) -> list[Points]:
    steps = np.diff(rows.time_s)
    if not (steps > 0).any():
        return [rows] if len(rows) else []
    breaks = np.flatnonzero((steps > _PAUSE * np.median(steps[steps > 0])) | (steps < 0)) + 1
    if len(breaks) > len(rows) / 20:  # Times in no order: this is no recording.
        return [rows]
    return [rows.take(slice(start, end)) for start, end in zip([0, *breaks], [*breaks, None], strict=True)]
