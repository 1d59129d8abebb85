"""Putting steady-state readings in the place of what sweeps and models claimed."""

import attrs
import numpy as np

from kennfeld.bench.log import BenchLog
from kennfeld.loop.envelope import credible
from kennfeld.records.arrays import Bools, Floats, bools
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.study.schema import Study


def adopt(study: Study, engine_map: EngineMap, log: BenchLog, earlier: Points) -> EngineMap:
    """The map with a confirming reading in each cell that has one for its setting."""
    last_words, settings = log.last_words(), study.domain.snap(engine_map.points.matrix(study.actuators))
    keys = {cell: tuple(settings[cell].tolist()) for cell in np.flatnonzero(engine_map.filled).tolist()}
    cells = [cell for cell, key in keys.items() if key in last_words]
    adopted = engine_map.with_cells(cells, log.as_points([last_words[keys[cell]] for cell in cells]))
    confirmed = np.isin(np.arange(study.grid.size), cells)
    refused = np.reshape(log.refused, (-1, len(study.actuators)))
    unreachable = credible(study, adopted, [log.pooled(), log.samples(), earlier], refused)
    return attrs.evolve(adopted, confirmed=confirmed, unreachable=unreachable)


def usable(study: Study, points: Points, log: BenchLog) -> Points:
    """Candidates on the ECU's resolution, less those whose setting has since been read, or has met a limit."""
    settings = points.matrix(study.actuators)
    if study.domain.resolution.any():
        settings = study.domain.snap(settings)
        points = points.with_columns(dict(zip(study.actuators, settings.T, strict=True)))
    failed = np.array(list(log.failed)).reshape(-1, len(study.actuators))
    superseded = _among(settings, log.pooled().matrix(study.actuators)) & (points.origin != Origin.STEADY)
    drop = superseded | _among(settings, failed)
    return points.take(~drop) if drop.any() else points


def _among(settings: Floats, others: Floats) -> Bools:
    found = np.logical_and.reduce([np.isin(mine, theirs) for mine, theirs in zip(settings.T, others.T, strict=True)])
    known = set(map(tuple, others.tolist()))
    found[found] = [tuple(row) in known for row in settings[found].tolist()]
    return bools(found)
