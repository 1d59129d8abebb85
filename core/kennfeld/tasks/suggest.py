"""A test plan for a bench that kennfeld cannot drive."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kennfeld.errors import InputError, PluginError
from kennfeld.files.measurements import read_measurements
from kennfeld.loading.study import DATA_ROLES, as_study
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.review import review
from kennfeld.loop.state import LiveState
from kennfeld.records.arrays import Floats
from kennfeld.records.points import Points
from kennfeld.store.atomic import write_text
from kennfeld.store.outputs import spreadsheet_text
from kennfeld.study.document import Overrides
from kennfeld.study.schema import Study
from kennfeld.tasks.optimize import best_map, count_rows

MOST_POINTS = 1000


def suggest(
    study: Study | str | Path,
    data: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    count: int = 30,
    overrides: Overrides = (),
) -> tuple[Points, list[str]]:
    """Write the next settings worth measuring as a CSV file, ordered for travel, with empty columns for the results.

    Args:
        study: The path of a study, or one loaded with ``for_data=True``.
        data: The measurement files so far; with none, the plan fills the actuators' ranges evenly.
        out: The plan. It must not exist, as it may have been filled in.
        count: The most settings.
        overrides: As for `load_study`.

    Returns:
        The settings in the plan's order, and sentences about the data and the plan.
    """
    study, path = as_study(study, overrides, for_data=True), Path(out)
    if not 1 <= count <= MOST_POINTS:
        raise InputError(f"--count: {count} is not between 1 and {MOST_POINTS}. Split a longer plan into rounds.")
    if path.exists():
        raise InputError(f"{path}: exists, and may hold measurements, so it is not overwritten. Choose another --out.")
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the plan is a CSV file. Give --out a name that ends in .csv.")
    if not study.domain.dynamic.any():
        raise InputError(f"{study.path.name}, actuators: all are static. Widen the range of those that may vary.")
    plugins = PluginManager.of(study, (*DATA_ROLES, "acquisition", "adviser"))
    state, notes = _state(plugins, [data] if isinstance(data, str | Path) else list(data))
    # With more data the plan differs, also where it is still a space-filling one.
    rng = np.random.default_rng([study.seed, len(state.earlier)])
    settings = _checked(plugins, plugins.call("adviser", "suggest_settings", state=state, count=count, rng=rng), count)
    settings = settings[study.domain.tour(study.domain.safe, settings)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, _plan_csv(study, settings))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another --out.") from error
    return Points(dict(zip(study.actuators, settings.T, strict=True))), [
        *review(plugins),
        *notes,
        *_duration(study, settings),
    ]


def _state(plugins: PluginManager, paths: list[str | Path]) -> tuple[LiveState, list[str]]:
    """The data, and the map that ``optimize`` would select from them."""
    study, ledger = plugins.study, Ledger.new(plugins.study)
    if not paths:
        return LiveState(plugins, Points.empty(study.channels), ledger=ledger), []
    rows, notes = read_measurements(study, paths)
    notes += count_rows(study, rows)
    state = LiveState(plugins, rows, ledger=ledger)
    state.clean()
    ledger.map, result = best_map(plugins, ledger.reduced)
    ledger.feasible = result.status != "infeasible"
    return state, [*notes, f"The best map so far is {result.status}; empty cells: {result.empty_cells}."]


def _checked(plugins: PluginManager, answer: object, count: int) -> Floats:
    """Nobody guards this bench, so the plan itself keeps to the ranges and out of the forbidden combinations."""
    study = plugins.study
    with plugins.blame("adviser"):
        settings = np.asarray(answer, float)
    if settings.shape[1:] != (len(study.actuators),) or len(settings) > count or not np.isfinite(settings).all():
        raise PluginError(
            f"adviser: {plugins.members['adviser']} broke its contract: it must return at most {count} rows "
            "with a finite value for each actuator."
        )
    settings = np.unique(study.domain.snap(_rounded(study, settings)), axis=0)
    return settings[~study.forbids(settings)]


def _rounded(study: Study, settings: Floats) -> Floats:
    """People set these by hand, so they get only the digits for a thousandth of the range. Breakpoints stay exact."""
    exact = {study.map.speed: study.grid.speed_points, study.map.torque: study.grid.torque_points}
    columns = []
    for (name, actuator), column in zip(study.actuators.items(), settings.T, strict=True):
        digits = 3 - int(np.floor(np.log10(np.ptp(actuator.range) or 1)))
        points = exact.get(name, np.empty(0))
        on_breakpoint = np.isclose(column[:, None], points, rtol=1e-12).any(axis=1)
        columns.append(np.where(on_breakpoint, column, column.round(digits)))
    return np.column_stack(columns)


def _plan_csv(study: Study, settings: Floats) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = {name: channel.column or name for name, channel in study.channels.items()}
    writer.writerow(
        spreadsheet_text(f"{names[name]} [{channel.unit}]" if channel.unit and "[" not in names[name] else names[name])
        for name, channel in study.channels.items()
    )
    writer.writerows([*(f"{value:.12g}" for value in row), *[""] * len(study.measurands)] for row in settings)
    return text.getvalue()


def _duration(study: Study, settings: Floats) -> list[str]:
    domain, bench = study.domain, study.bench
    if not len(settings) or not np.isfinite(domain.rate[domain.dynamic]).all():
        return []
    seconds = domain.travel_s(settings[:-1], settings[1:]).sum() + len(settings) * (bench.settle_s + bench.average_s)
    return [f"At the study's rates and waits, the plan takes about {seconds / 3600:.2f} bench hours."]
