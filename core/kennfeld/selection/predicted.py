"""The verdict on a map whose cells come from models, and which of them lie outside the models' data."""

import attrs
import numpy as np

from kennfeld.records.arrays import Bools
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Origin, Points
from kennfeld.records.region import DataRegion
from kennfeld.records.result import Result
from kennfeld.selection.goal import Goal
from kennfeld.selection.margins import Evidence
from kennfeld.selection.placement import place
from kennfeld.selection.verdict import judge, listed_cells
from kennfeld.study.schema import Study

HONOURED = frozenset({"axes"})
"""A predicted map is made for the ECU's own tables, so one that they cannot hold is a fault."""


def judge_predictions(study: Study, engine_map: EngineMap) -> Result:
    """Whether a map would be compliant if its models are right to within ``fit.sigmas`` of their errors."""
    cautious = attrs.evolve(study, strategy=attrs.evolve(study.strategy, sigmas=study.fit.sigmas))
    as_if_read = attrs.evolve(engine_map, points=without_axis_errors(study, engine_map.points))
    as_if_read = attrs.evolve(as_if_read, points=as_if_read.points.with_origin(Origin.MEASURED))
    goal = Goal.of(cautious, engine_map.unreachable, honoured=HONOURED)
    result = judge(goal, as_if_read, evidence=Evidence(predicted=engine_map.filled))
    return attrs.evolve(result, predicted=True)


def without_axis_errors(study: Study, points: Points) -> Points:
    """The load is trimmed to the torque on the engine, so an error in the axes is no fault of a map."""
    errors = {name: error for name, error in points.errors.items() if name not in (study.map.speed, study.map.torque)}
    return Points(points.columns, time_s=points.time_s, origin=points.origin, errors=errors)


def cells_outside(study: Study, region: DataRegion, engine_map: EngineMap) -> Bools:
    """The filled cells whose settings lie outside the data."""
    return region.excludes(study.domain.to_unit(engine_map.points.matrix(study.actuators)))


def above_measured_torque(study: Study, rows: Points) -> Bools:
    """The cells above the data's full-load line: the upper side of the convex hull of their speeds and torques.

    A model may promise a torque that no row has reached, from settings that are each within the data.
    """
    grid = study.grid
    speeds = rows[study.map.speed]
    torques = rows[study.map.torque]
    floor = np.full(len(rows), min(torques.min(), grid.torque.min()))
    corners = np.column_stack([np.tile(speeds, 2), np.concatenate([torques, floor])])
    cells = np.column_stack([np.clip(grid.speed, speeds.min(), speeds.max()), grid.torque])
    return DataRegion.of(corners).beyond_outline(cells)


def with_cells_outside(study: Study, result: Result, outside: Bools, *, binding: bool = True) -> Result:
    """The verdict with these cells marked. If ``binding``, a limit that rests on one of them is not shown to hold."""
    counted = np.zeros(study.grid.size, bool)
    for limit in Goal.of(study).limits if binding else ():
        counted |= limit.seconds > 0
    objections = tuple(listed_cells(study, outside & counted, "Outside the data, although a limit rests on them"))
    warnings = tuple(listed_cells(study, outside, "Outside the data, where the models can only guess"))
    return attrs.evolve(
        result,
        status="unconfirmed" if objections and result.compliant else result.status,
        outside_data=tuple(np.flatnonzero(outside).tolist()),
        unproven=(*result.unproven, *objections),
        warnings=(*result.warnings, *warnings),
    )


def inside_first(goal: Goal, points: Points) -> Points:
    """The points without those outside the study's region, except in cells that have no others."""
    study = goal.study
    if study.region is None or not len(points):
        return points
    outside = study.region.excludes(study.domain.to_unit(points.matrix(study.actuators)))
    cell = place(goal, points)
    return points.take(~(outside & np.isin(cell, cell[~outside])))
