"""Calibrating on a bench: starting a run, and continuing one."""

import contextlib
import fnmatch
from collections.abc import Callable, Mapping
from pathlib import Path

import attrs

from kennfeld.bench.guard import Guard
from kennfeld.bench.journal import Journal, Listener
from kennfeld.bench.link import link_to
from kennfeld.bench.log import BenchLog
from kennfeld.errors import BenchError, InputError, PluginError
from kennfeld.loading.study import BENCH_ROLES, as_study
from kennfeld.loop.algorithm import calibrate
from kennfeld.loop.conclusion import conclude
from kennfeld.loop.earlier import as_readings, load_earlier
from kennfeld.loop.ledger import Ledger
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.review import review
from kennfeld.loop.schedule import Schedule
from kennfeld.loop.state import LiveState
from kennfeld.loop.steps import Steps
from kennfeld.records.arrays import Floats
from kennfeld.store.database import STORE_NAME, Store
from kennfeld.store.folder import claimed, new_store
from kennfeld.store.outputs import finish
from kennfeld.store.run import Run, open_run
from kennfeld.store.studies import changes, stored_study
from kennfeld.study.document import Overrides, parse_overrides
from kennfeld.study.schema import Study
from kennfeld.tasks.report import refresh

Arming = bool | Callable[[], bool]
CHANGEABLE = (
    "oracle.*",
    "solver.*",
    "measurands.*.frozen_s",
    "actuators.*.follow_tolerance",
    "strategy.max_bench_hours",
    "bench.timeout_s",
    "bench.retries",
    "bench.doubt_s",
)
"""Keys that a resumed run may override. They leave the stored data their meaning."""


def run(
    study: Study | str | Path,
    out: str | Path,
    *,
    overrides: Overrides = (),
    arm: Arming = False,
    on_event: Listener | None = None,
) -> Run:
    """Measure and calibrate.

    Args:
        study: A loaded study, or the path of one.
        out: The run's folder. It must not hold an earlier run.
        overrides: As for `load_study`.
        arm: Allows real hardware to move; or a function that asks.
        on_event: Called with each `Event`.

    Raises:
        InputError: Before anything moved.
        BenchError, PluginError, KeyboardInterrupt: The bench was parked if it could be; `resume` goes on.
    """
    study, folder = as_study(study, overrides), Path(out)
    plugins = PluginManager.of(study, BENCH_ROLES)
    earlier, confirmed, notes = load_earlier(study)
    notes += [note for cycle in study.cycles for note in cycle.notes]
    require_arming(plugins, arm)
    snapshots = {"imported": earlier, "reused": confirmed.take(slice(None if study.strategy.reuse_readings else 0))}
    with claimed(folder, new=True), new_store(folder, study, plugins.versions, notes, snapshots) as store:
        _go_on(plugins, store, on_event)
    return open_run(folder)


def resume(
    folder: str | Path,
    *,
    overrides: Overrides = (),
    arm: Arming = False,
    ignore_changes: bool = False,
    on_event: Listener | None = None,
) -> Run:
    """Continue an interrupted run with the study it began with. A finished run is returned as it is.

    Args:
        folder: The run's folder.
        overrides: Only for the oracle, the solver, the bench's fault detection and ``strategy.max_bench_hours``.
            With a new cap, a run that has ended without a compliant map goes on.
        arm: As for `run`.
        ignore_changes: Go on although the study's files have changed since.
        on_event: As for `run`.
    """
    folder, overrides = Path(folder), parse_overrides(overrides)
    if fixed := [key for key in overrides if not any(fnmatch.fnmatchcase(key, pattern) for pattern in CHANGEABLE)]:
        raise InputError(
            f"--set {fixed[0]}: a run cannot change this midway. Start a new one with strategy.start_from = "
            f'["{folder.resolve().as_posix()}"]. What may change: {", ".join(CHANGEABLE)}.'
        )
    with claimed(folder, new=False), Store(folder / STORE_NAME, write=True) as store:
        meta = store.meta()
        reopen = "strategy.max_bench_hours" in overrides and meta["result"]["status"] != "compliant"
        if meta.get("finished") and not reopen:
            if overrides:
                raise InputError(f"{folder}: the run has finished, so --set would change nothing. Leave it out.")
            if not (folder / "report.html").exists():
                refresh(folder)
            return open_run(folder)
        if store.snapshot("reused") is None:
            raise InputError(f"{folder}: this is an unfinished `optimize`, not a run. Repeat it with a new folder.")
        study = stored_study(store, overrides)
        if not ignore_changes and (changed := changes(store)):
            raise InputError(
                f"{study.path}: the study has changed since the run began ({', '.join(changed[:8])}). Undo that, "
                "or pass --ignore-changes to go on with the keys the run began with, or start a new run from this "
                "one with strategy.start_from."
            )
        plugins = PluginManager.of(study, BENCH_ROLES)
        require_arming(plugins, arm)
        for key, value in {"study": study.document, "finished": False}.items():
            store.set_meta(key, value)
        _go_on(plugins, store, on_event, reopen=reopen)
    return open_run(folder)


def require_arming(plugins: PluginManager, arm: Arming) -> None:
    """Refuse to go on with hardware unless the user has allowed it to move."""
    if plugins.oracle.hardware and not (arm() if callable(arm) else arm):
        raise InputError(
            f"oracle: {plugins.members['oracle']} moves real hardware. Pass --arm once the bench is ready."
        )


def _go_on(plugins: PluginManager, store: Store, on_event: Listener | None, *, reopen: bool = False) -> None:
    try:
        _calibrate(plugins, store, Journal(store, [plugins.observe, *filter(None, [on_event])]), reopen)
    except (BenchError, PluginError, KeyboardInterrupt) as error:
        error.add_note(f"The measurements are kept. Continue with: kennfeld resume {store.path.parent}")
        with contextlib.suppress(InputError):
            refresh(store.path.parent)
        raise
    refresh(store.path.parent)


def _calibrate(plugins: PluginManager, store: Store, journal: Journal, reopen: bool) -> None:
    study, meta, log = plugins.study, store.meta(), BenchLog(plugins.study)
    ledger = Ledger.new(study)
    if checkpoint := store.snapshot("checkpoint"):
        ledger = Ledger.restored(study, checkpoint["ledger"])
        log.restore(checkpoint["bench"])
    if reopen and ledger.phase == len(study.phases):
        ledger.reopen(study)
    log.readings += as_readings(study, store.snapshot("reused"))
    guard = Guard(study, link_to(study, plugins.hooks, plugins.oracle), store, journal, log)
    earlier = store.snapshot("imported")
    state = LiveState(plugins, earlier, ledger=ledger, log=log, journal=journal, hours_left=guard.motion.hours_left)
    schedule = Schedule(guard=guard, ledger=ledger, state=state)
    steps = Steps(
        plugins=plugins, guard=guard, store=store, journal=journal, ledger=ledger, state=state, schedule=schedule
    )
    for warning in review(plugins):
        state.warn(warning)
    with guard.running():
        for remark in _remarks(plugins, None):
            journal.record("note", remark)
        calibrate(steps, schedule)
    engine_map, result = conclude(plugins, state, ledger)
    settings = {name: engine_map.points[name][engine_map.filled] for name in study.actuators}
    drift = [event.message for event in store.events() if event.kind == "drift"]
    notes = (*meta["notes"], *result.notes, *drift, *_remarks(plugins, None), *_remarks(plugins, settings))
    result = attrs.evolve(result, bench_hours=guard.hours, notes=notes, warnings=state.warnings)
    journal.record("stop", f"Finished: {result.status}.", **guard.longest_wait)
    store.set_snapshot("candidates", state.candidates())
    finish(store, study, engine_map, result)


def _remarks(plugins: PluginManager, settings: Mapping[str, Floats] | None) -> list[str]:
    return list(plugins.call("oracle", "oracle_notes", settings=settings) or ())
