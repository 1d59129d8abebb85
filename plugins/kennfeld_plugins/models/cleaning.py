"""Letting the study's cleaner shape what the models learn from."""

import attrs
import numpy as np

from kennfeld import Ints, Origin, Points, State, Study
from kennfeld_plugins.models.history import History


def cleaned_history(state: State, cleaned: Points) -> History:
    """All that was measured, with ``cleaned`` in the place of ``state.data``.

    A sample that the cleaner dropped stays as a command without values, for the sensors' lag depends on it.
    A row that the cleaner made itself, such as a mean, counts as settled. Rows beyond a limit are never shown to a
    cleaner, and stay as they are: they tell where the limit lies.
    """
    study = state.study
    history = History.of(study, state.earlier, state.samples)
    if cleaned is state.data:
        return history
    cleaned = cleaned.take(cleaned.origin != Origin.PREDICTED)
    own_rows = cleaned.take(_same_rows(study, cleaned, history.points) < 0)
    history = History.of(study, Points.concat([own_rows.with_origin(Origin.STEADY), state.earlier]), state.samples)
    offered = _same_rows(study, history.points, state.data) >= 0
    kept = _same_rows(study, history.points, cleaned)
    columns = {}
    for name in study.measurands:
        columns[name] = np.where(offered, np.nan, history.points[name])
        columns[name][kept >= 0] = cleaned[name][kept[kept >= 0]]
    changed = any(
        not np.array_equal(columns[name], history.points[name], equal_nan=True)
        for name in study.judged
        if name in columns
    )
    return attrs.evolve(history, cleaned=history.points.with_columns(columns), was_cleaned=changed or len(own_rows) > 0)


def _same_rows(study: Study, rows: Points, others: Points) -> Ints:
    """For each of ``rows`` one of ``others`` with the same time and setting; -1 if there is none."""
    numbers = {key: number for number, key in enumerate(_keys(study, others))}
    return np.array([numbers.get(key, -1) for key in _keys(study, rows)], np.intp)


def _keys(study: Study, rows: Points) -> list[bytes]:
    """Repeats of a setting without a time are told apart by counting them."""
    table = np.column_stack([np.nan_to_num(rows.time_s, nan=np.inf), rows.matrix(study.actuators)])
    seen: dict[bytes, int] = {}
    keys = []
    for row in table:
        key = row.tobytes()
        seen[key] = seen.get(key, 0) + 1
        keys.append(key + seen[key].to_bytes(4))
    return keys
