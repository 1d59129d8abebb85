"""Carry out an experiment: vet its trials, run those that are not done, and write the comparison."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from pathlib import Path

import filelock

from kennfeld.errors import InputError
from kennfeld.experiments.cluster import Cluster
from kennfeld.experiments.design import load_trials
from kennfeld.experiments.job import OUTCOME, launch, outcome_in
from kennfeld.experiments.tables import write_tables
from kennfeld.experiments.vetting import FINGERPRINT, Entry, vet
from kennfeld.store.atomic import write_text
from kennfeld.store.comparison import Comparison, Outcome
from kennfeld.store.database import STORE_NAME
from kennfeld.study.document import Overrides, parse_overrides
from kennfeld.tasks.report import write_report


def compare(
    experiment: str | Path,
    out: str | Path,
    *,
    overrides: Overrides = (),
    jobs: int | None = None,
    scheduler: str | None = None,
    arm: bool = False,
    progress: Callable[[str], None] = lambda line: None,
) -> Comparison:
    """Run an experiment into ``out``, and write ``results.csv``, ``summary.csv`` and ``report.html`` there.

    Called again, it skips the finished runs and resumes the others. A run that fails is an outcome, not an error.

    Args:
        experiment: The TOML file.
        out: The folder. Each run gets its own inside it.
        overrides: Applied to every study, after the experiment's own.
        jobs: How many runs at a time on this machine; by default one for each processor.
        scheduler: The address of a Dask scheduler, to run on its workers.
        arm: Allow hardware to move, which also needs ``jobs=1``.
        progress: Hears a line when a run ends.

    Raises:
        InputError: The experiment or one of its studies is faulty, or ``out`` holds runs of other studies.
    """
    path, out = Path(experiment), Path(out)
    entries = vet(load_trials(path, parse_overrides(overrides)), out, arm=arm)
    _check_place(entries, out, jobs, scheduler)
    with _locked(out), Cluster(scheduler) if scheduler else contextlib.nullcontext() as cluster:
        waiting = [entry for entry in entries if entry.changed or not entry.done]
        progress(f"{len(entries)} runs, {len(entries) - len(waiting)} of them finished before.")
        if cluster and waiting and not cluster.workers:
            progress("The cluster has no worker yet. Waiting for one.")
        try:
            with contextlib.closing(_carry_out(waiting, jobs or os.cpu_count() or 1, cluster)) as ending:
                for number, entry in enumerate(ending, start=len(entries) - len(waiting) + 1):
                    progress(f"[{number}/{len(entries)}] {_describe(_outcome(entry))}")
        finally:
            comparison = Comparison(name=path.stem, folder=out, outcomes=tuple(map(_outcome, entries)))
            _write(comparison)
    return comparison


def _check_place(entries: Sequence[Entry], out: Path, jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs: must be at least 1, but is {jobs}.")
    if (out / STORE_NAME).exists():
        raise InputError(f"{out}: holds a run, whose report would be overwritten. Choose another folder with --out.")
    if hardware := next((entry for entry in entries if entry.hardware), None):
        where = f'Case "{hardware.trial.case}": its oracle drives hardware'
        if scheduler or jobs != 1:
            raise InputError(f"{where}, which takes one run at a time. Use --jobs 1 --arm, without --scheduler.")
        if not hardware.job.arm:
            raise InputError(f"{where}. Add --arm to let it move.")


@contextlib.contextmanager
def _locked(out: Path) -> Iterator[None]:
    out.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(out / ".lock").acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError(f"{out}: another kennfeld process is working on this experiment. Wait for it.") from error
    with lock:
        yield


def _carry_out(entries: Sequence[Entry], jobs: int, cluster: Cluster | None) -> Generator[Entry, None, None]:
    """Yield each entry as it ends. When closed early, stop the runs that are under way, and wait for them."""
    stop = threading.Event()

    def here(entry: Entry) -> None:
        if not stop.is_set():
            launch(entry.job, entry.folder, stop)
            if entry.hardware and not entry.done:
                stop.set()  # Nobody has looked at the bench since the fault.

    with ThreadPoolExecutor(jobs) as pool:
        try:
            futures: dict[Future[None], Entry] = {}
            for entry in entries:
                _prepare(entry)
                if cluster and not entry.begun:
                    futures[cluster.submit(entry.job, entry.study, entry.extras, entry.folder)] = entry
                else:
                    futures[pool.submit(here, entry)] = entry
            for future in as_completed(futures):
                future.result()
                yield futures[future]
        finally:
            stop.set()


def _prepare(entry: Entry) -> None:
    if entry.changed:  # It broke off, and its study has been mended since. Its samples are kept.
        kept = Path(tempfile.mkdtemp(dir=entry.folder.parent, prefix=f"{entry.folder.name}-superseded-"))
        for file in list(entry.folder.iterdir()):
            file.replace(kept / file.name)
    entry.folder.mkdir(parents=True, exist_ok=True)
    (entry.folder / OUTCOME).unlink(missing_ok=True)
    write_text(entry.folder / FINGERPRINT, entry.fingerprint)


def _outcome(entry: Entry) -> Outcome:
    trial, facts = entry.trial, outcome_in(entry.folder)
    facts.pop("scored_by", None)
    facts["placement"] = entry.study.map.placement
    return Outcome(case=trial.case, labels=trial.labels, seed=trial.seed, folder=trial.folder, **facts)


def _describe(outcome: Outcome) -> str:
    hours = outcome.figures.get("bench time [h]")
    ending = f": {outcome.error}" if outcome.error else "" if hours is None else f" after {hours:.3g} bench hours"
    return f"{outcome.case}, seed {outcome.seed}: {outcome.status}{ending}"


def _write(comparison: Comparison) -> None:
    try:
        write_tables(comparison)
    except OSError as error:
        raise InputError(
            f"{comparison.folder}: the tables cannot be written ({error.strerror}). Close the program that has "
            "them open and start again; the finished runs are kept."
        ) from error
    write_report(comparison.folder, "html", lambda hooks: hooks.render_comparison(comparison=comparison))
