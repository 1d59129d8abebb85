"""Selecting a map from measurements that already exist."""

from collections.abc import Iterable
from pathlib import Path

import attrs
import numpy as np

from kennfeld.errors import InputError
from kennfeld.files.measurements import read_measurements
from kennfeld.loading.study import DATA_ROLES, as_study
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.review import review
from kennfeld.loop.state import LiveState
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.records.result import Result
from kennfeld.selection.explain import explain, explain_holes
from kennfeld.selection.goal import Goal
from kennfeld.selection.placement import place
from kennfeld.selection.problem import Outcome, cells_without_data, lifted, select
from kennfeld.selection.verdict import as_infeasible, judge
from kennfeld.store.database import attach
from kennfeld.store.folder import claimed, new_store
from kennfeld.store.outputs import finish
from kennfeld.store.run import Run, open_run
from kennfeld.study.document import Overrides
from kennfeld.study.schema import Study
from kennfeld.tasks.report import refresh


def optimize(
    study: Study | str | Path, data: str | Path | Iterable[str | Path], out: str | Path, *, overrides: Overrides = ()
) -> Run:
    """Select the best map from the rows of some files. Needs no oracle.

    Args:
        study: The path of a study, or one loaded with ``for_data=True``.
        data: One measurement file, or several.
        out: The folder for the results. It must not hold an earlier run.
        overrides: As for `load_study`.
    """
    study, folder = as_study(study, overrides, for_data=True), Path(out)
    plugins = PluginManager.of(study, DATA_ROLES)
    paths = [Path(path) for path in ([data] if isinstance(data, str | Path) else data)]
    rows, notes = read_measurements(study, paths)
    notes += count_rows(study, rows) + [note for cycle in study.cycles for note in cycle.notes]
    with claimed(folder, new=True):
        state = LiveState(plugins, rows)
        state.clean()
        candidates = state.reduced
        engine_map, result = best_map(plugins, candidates)
        result = attrs.evolve(result, warnings=(*review(plugins), *state.warnings))
        with new_store(folder, study, plugins.versions, notes, {"imported": rows, "candidates": candidates}) as store:
            finish(store, study, engine_map, attrs.evolve(result, notes=(*notes, *result.notes)))
        attach(folder, "data", [str(path.resolve()) for path in paths])
        refresh(folder)
    return open_run(folder)


def count_rows(study: Study, rows: Points) -> list[str]:
    """How many rows are kept, and why the others are not.

    Raises:
        InputError: None is kept.
    """
    kept, notes = np.ones(len(rows), bool), []
    for name, channel in study.channels.items():
        outside = kept & ((rows[name] < channel.range[0]) | (rows[name] > channel.range[1]))
        if outside.any():
            notes.append(
                f"Left out {outside.sum()} with {name} outside its range [{channel.range[0]:g}, {channel.range[1]:g}]."
            )
        kept &= ~outside
    admissible = study.admissible(rows)
    if forbidden := int((kept & ~admissible).sum()):
        notes.append(f"Left out {forbidden} in a forbidden combination.")
    if not admissible.any():
        raise InputError(
            " ".join([f"{study.path.name}: no row of the data is usable. Check the ranges and units.", *notes])
        )
    if astray := int((admissible & (place(Goal.of(study), rows) < 0)).sum()):
        where = "outside the map" if study.map.placement == "cell" else "near no breakpoint"
        notes.append(f"Of the rows kept, {astray} lie {where}.")
    return [f"Kept {admissible.sum()} rows of {len(rows)}.", *notes]


def best_map(plugins: PluginManager, candidates: Points) -> tuple[EngineMap, Result]:
    """The best map that these points allow, and the verdict on it."""
    goal = Goal.of(plugins.study)
    outcome = select(goal, candidates, plugins.solve)
    engine_map, remarks = (outcome.map, []) if outcome.map else _second_best(plugins, goal, candidates, outcome)
    result = judge(goal, engine_map, candidates)
    if outcome.chosen is not None:
        holes = explain_holes(outcome.problem, outcome.chosen, goal.study.grid)
        bound = None if outcome.bound is None or result.objective is None else min(outcome.bound, result.objective)
        early = ("The solver stopped before it reached solver.gap; the bound says how much better a map could be.",)
        notes = early if outcome.status == "feasible" else ()
        return engine_map, attrs.evolve(result, bound=bound, unproven=(*result.unproven, *holes), notes=notes)
    if outcome.status == "infeasible":
        return engine_map, as_infeasible(
            result, [*remarks, *explain(outcome.problem, plugins.solve, goal.study.grid, goal.units)]
        )
    late = "No map within the limits was found in time; there may still be one. Raise the solver's time or effort."
    return engine_map, result if result.compliant else attrs.evolve(result, unproven=(late, *result.unproven))


def _second_best(
    plugins: PluginManager, goal: Goal, candidates: Points, outcome: Outcome
) -> tuple[EngineMap, list[str]]:
    """A map to show when none meets the limits: one that would but for the cells without data, or else any."""
    problem, study = outcome.problem, goal.study
    bare = cells_without_data(problem)
    bounds = dict(zip(problem.limit_names, problem.limits + problem.hole_usage[bare].sum(axis=0), strict=True))
    if bare.any() and (nearly := select(goal, candidates, plugins.solve, bounds).map):
        return nearly, [
            f"Only the {bare.sum()} cells without data are in the way, as each counts at the upper end of the ranges. "
            "Measure there (`kennfeld suggest`), or narrow the map."
        ]
    return select(goal, candidates, plugins.solve, lifted(goal)).map or EngineMap.blank(study.grid, study.channels), []
