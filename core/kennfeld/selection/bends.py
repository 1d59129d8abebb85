"""How sharply each actuator's map bends."""

import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.records.engine_map import EngineMap
from kennfeld.study.schema import Study


def largest_bends(study: Study, engine_map: EngineMap) -> dict[str, float]:
    """For each free, continuous actuator, as a share of its range.

    A bend takes three filled cells in a row, in which no discrete actuator switches.
    """
    domain, grid = study.domain, study.grid
    settings = engine_map.points.matrix(domain.names).reshape(*grid.shape, -1)
    along_speed = _bends(study, settings, grid.speed_points)
    along_torque = _bends(study, settings.swapaxes(0, 1), grid.torque_points)
    bends = np.concatenate([along_speed, along_torque])
    if not len(bends):
        return {}
    determined = np.isin(domain.names, [study.map.speed, study.map.torque, study.map.load or ""])
    free = np.flatnonzero(domain.dynamic & ~domain.discrete & ~determined)
    span = domain.upper - domain.lower
    return {domain.names[column]: float(bends[:, column].max() / span[column]) for column in free}


def _bends(study: Study, settings: Floats, breakpoints: Floats) -> Floats:
    """A row for each bend along the first axis of ``settings``: the change of slope, times the mean spacing."""
    spacings = np.diff(breakpoints)[:, None, None]
    changes = np.diff(settings, axis=0)
    local_spacings = (spacings[:-1] + spacings[1:]) / 2
    bends = np.abs(np.diff(changes / spacings, axis=0)) * local_spacings
    switches = (changes[..., study.domain.discrete] != 0).any(axis=-1)
    counts = np.isfinite(bends).all(axis=-1) & ~switches[:-1] & ~switches[1:]
    return np.asarray(bends[counts])
