"""The Pareto front of the objective against one limit."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.errors import InputError, did_you_mean
from kennfeld.files.measurements import read_measurements
from kennfeld.loading.study import DATA_ROLES, as_study
from kennfeld.loop.earlier import load_earlier
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.proposals import candidates_by_bound
from kennfeld.loop.state import LiveState
from kennfeld.records.cycle import Limit
from kennfeld.records.points import Origin, Points
from kennfeld.selection.front import FrontPoint, trace_front
from kennfeld.selection.goal import INTERPOLATED, Goal, limit_name
from kennfeld.selection.verdict import cycle_results
from kennfeld.store.atomic import write_text
from kennfeld.store.database import STORE_NAME, Store, attach
from kennfeld.store.folder import claimed
from kennfeld.store.outputs import map_csv, spreadsheet_text
from kennfeld.store.run import open_run
from kennfeld.store.studies import stored_study
from kennfeld.study.document import Overrides
from kennfeld.study.schema import Study
from kennfeld.tasks.optimize import count_rows
from kennfeld.tasks.report import refresh

FRONT_NAME = "front.csv"
Row = dict[str, Any]
Source = tuple[PluginManager, Goal, Callable[[], tuple[Points, Points]]]
"""The last member loads the measurements, and the candidates that came of them."""


def tradeoff(
    source: Study | str | Path,
    data: str | Path | Iterable[str | Path] = (),
    *,
    limit: str | None = None,
    bounds: int | Iterable[float] = 9,
    out: str | Path | None = None,
    overrides: Overrides = (),
    progress: Callable[[str], None] = lambda line: None,
) -> list[Row]:
    """Select the best map under tighter and looser bounds on one limit, while the other limits hold.

    Writes ``front.csv`` and a map for each row, in place of an earlier front. A run's report gains the front.

    Args:
        source: A run's folder, or a study.
        data: The measurement files that go with a study.
        limit: Such as ``"nox"`` or ``"nedc: nox"``. May be left out if the study has only one.
        bounds: In the limit's unit; or how many to spread from the cleanest map to the most frugal one.
        out: The folder to write to. For a run it defaults to ``tradeoff`` in its folder.
        overrides: As for `load_study`. For a run, only the solver's keys.
        progress: Hears a line on the rows that were read, and one for each bound.

    Returns:
        The rows of ``front.csv``, tightest bound first.
    """
    paths = [Path(path) for path in ([data] if isinstance(data, str | Path) else data)]
    bounds = bounds if isinstance(bounds, int) else sorted({float(bound) for bound in bounds})
    if not (2 <= bounds <= 999 if isinstance(bounds, int) else bounds and all(map(math.isfinite, bounds))):
        raise InputError("tradeoff: give 2 to 999 --points, or finite numbers for --bound.")
    run_folder = Path(source) if not isinstance(source, Study) and Path(source).is_dir() else None
    if run_folder:
        plugins, goal, load = _from_run(run_folder, paths, overrides)
        out = out or run_folder / "tradeoff"
    else:
        plugins, goal, load = _from_table(as_study(source, overrides, for_data=True), paths, progress)
    if out is None:
        raise InputError("--out: missing. Name the folder for the front and its maps.")
    chosen = _find_limit(goal, limit)
    candidates = candidates_by_bound(goal.study, *load(), chosen)
    front = trace_front(goal, candidates, plugins.solve, chosen, bounds, progress)
    rows = [_row(goal.study, chosen, point, f"map-{number:02d}.csv") for number, point in enumerate(front, 1)]
    _write(Path(out), goal.study, front, rows)
    if run_folder:
        with claimed(run_folder, new=False):
            attach(run_folder, "tradeoff", _attachment(chosen, rows))
        refresh(run_folder)
    return rows


def _from_run(folder: Path, paths: list[Path], overrides: Overrides) -> Source:
    run, overrides = open_run(folder), overrides if isinstance(overrides, Mapping) else list(overrides)
    if paths:
        raise InputError(f"{folder}: a run brings its own data. Name data files only after a study.")
    if not run.finished:
        raise InputError(f"{folder}: the run has not finished. Wait for it, or continue it with `kennfeld resume`.")
    if others := [key for key in overrides if not key.strip().startswith("solver.")]:
        raise InputError(f"--set {others[0]}: only the solver's keys can change for a finished run.")
    with Store(folder / STORE_NAME, write=False) as store:
        study = stored_study(store, overrides)

    def load() -> tuple[Points, Points]:
        itself = attrs.evolve(study.strategy, start_from=(folder,), reuse_readings=False)
        rows = load_earlier(attrs.evolve(study, strategy=itself))[0]
        # A cleaner learns nothing from predicted rows, but a fitted engine's are all that its run has.
        return rows.with_origin(Origin.MEASURED) if run.result.predicted else rows, run.candidates()

    return PluginManager.of(study, ("solver",)), Goal.of(study, run.map.unreachable, on_bench=bool(run.hours)), load


def _from_table(study: Study, paths: list[Path], progress: Callable[[str], None]) -> Source:
    if not paths:
        raise InputError(f"{study.path}: name the measurement files after the study, or give a run's folder instead.")
    plugins = PluginManager.of(study, DATA_ROLES)

    def load() -> tuple[Points, Points]:
        rows, notes = read_measurements(study, paths)
        for note in notes + count_rows(study, rows):
            progress(note)
        state = LiveState(plugins, rows)
        state.clean()
        return rows, state.reduced

    return plugins, Goal.of(study), load


def _find_limit(goal: Goal, name: str | None) -> Limit:
    def plain(text: str) -> str:
        return "".join(text.split())

    if not goal.limits:
        raise InputError(f"{goal.study.path.name}: there is no limit to trade against. Add one to a cycle's limits.")
    limits = [one for one in goal.limits if not one.name.endswith(INTERPOLATED)]
    found = [one for one in limits if name is None or plain(name) in (plain(one.name), plain(one.total.name))]
    if len(found) == 1:
        return found[0]
    problem = "missing" if name is None else f'"{name}" is in several cycles' if found else f'"{name}" is no limit'
    hint = did_you_mean("" if found else name or "", [one.name for one in found or limits], "Choose from")
    raise InputError(f"--limit: {problem}. {hint}")


def _row(study: Study, limit: Limit, point: FrontPoint, file: str) -> Row:
    cycle = next(c for c in study.cycles if limit_name(c, limit.total) == limit.name)
    fuel = next(total for total in cycle.totals if list(total.factors) == [study.objective.minimize])
    totals = point.map and cycle_results(study, point.map)[cycle.name].totals
    return {
        "limit": limit.name,
        "bound": point.bound,
        "total": point.total,
        "unit": limit.total.unit,
        "fuel": totals and totals[fuel.name].value,
        "fuel_unit": fuel.unit,
        "objective": point.objective,
        "objective_bound": point.objective_bound,
        "status": point.status,
        "empty_cells": point.map and int(point.map.empty.sum()),
        "predicted_cells": point.map and int((point.map.status == "predicted").sum()),
        "map": point.map and file,
    }


def _write(out: Path, study: Study, front: list[FrontPoint], rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([spreadsheet_text(v) if isinstance(v, str) else v for v in row.values()] for row in rows)
    try:
        out.mkdir(parents=True, exist_ok=True)
        earlier = (out / FRONT_NAME).read_text("utf-8", "replace") if (out / FRONT_NAME).exists() else ""
        for point, row in zip(front, rows, strict=True):
            if point.map:
                write_text(out / row["map"], map_csv(study, point.map))
        write_text(out / FRONT_NAME, text.getvalue())
        for path in out.glob("map-*.csv"):  # Maps of the earlier front would pass for this one's.
            if f",{path.name}\n" in earlier and path.name not in {row["map"] for row in rows}:
                path.unlink()
    except OSError as error:
        raise InputError(f"{out}: the front cannot be written ({error.strerror}). Choose another --out.") from error


def _attachment(limit: Limit, rows: list[Row]) -> dict[str, Any]:
    points = [
        {
            "bound": row["bound"],
            "total": row["total"],
            "objective": row["fuel"],
            "status": row["status"] + (", predicted" if row["predicted_cells"] else ""),
        }
        for row in rows
    ]
    return {"limit": limit.name, "unit": limit.total.unit, "objective_unit": rows[0]["fuel_unit"], "points": points}
