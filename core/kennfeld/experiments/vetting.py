"""Checks on every trial of an experiment, before the first one starts."""

from collections.abc import Sequence
from pathlib import Path

import attrs

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.experiments.design import Trial
from kennfeld.experiments.job import Job, outcome_in
from kennfeld.experiments.parcel import file_of, fingerprint, named_files
from kennfeld.loading.study import BENCH_ROLES, load_study
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.store.database import STORE_NAME
from kennfeld.study.schema import Study

FINGERPRINT = ".fingerprint"


@attrs.frozen(kw_only=True, eq=False)
class Entry:
    """A trial that is fit to run.

    Attributes:
        fingerprint: Of the resolved study and the files it names.
        extras: The score's file, and those that the experiment lists.
    """

    trial: Trial
    study: Study
    job: Job
    folder: Path
    fingerprint: str
    extras: tuple[Path, ...]
    hardware: bool

    @property
    def begun(self) -> bool:
        """Whether its folder holds a run, finished or not."""
        return (self.folder / STORE_NAME).exists()

    @property
    def changed(self) -> bool:
        """Whether its folder holds a run of another study."""
        mark = self.folder / FINGERPRINT
        return self.begun and not (mark.exists() and mark.read_text(encoding="utf-8") == self.fingerprint)

    @property
    def done(self) -> bool:
        """Whether its folder holds an outcome, taken with the present score."""
        return self.begun and outcome_in(self.folder).get("scored_by") == self.job.scored_by


def vet(trials: Sequence[Trial], out: Path, *, arm: bool) -> list[Entry]:
    """Load and check each trial's study.

    Raises:
        InputError: With every fault found, each under the first case that has it.
    """
    extras = _extras(trials[0])
    scored_by = fingerprint(trials[0].score and trials[0].score.name, extras[:1] if trials[0].score else ())
    entries: list[Entry] = []
    cases: dict[str, str] = {}
    for trial in trials:
        score = str(trial.score) if trial.score else None
        job = Job(study=str(trial.study), overrides=trial.overrides, score=score, scored_by=scored_by, arm=arm)
        try:
            entries.append(_entry(trial, job, out, extras))
        except InputError as error:
            cases |= {fault: trial.case for fault in error.faults if fault not in cases}
    faults = Faults(f'Case "{case}": {fault}' for fault, case in cases.items())
    stale = [entry.folder for entry in entries if entry.changed and (entry.folder / "result.json").exists()]
    if stale:
        faults.append(
            f"{stale[0]}{f' and {len(stale) - 1} more' * (len(stale) > 1)}: finished with another study, preset "
            "or input file than the present one. Choose another --out, or delete what is out of date."
        )
    faults.check()
    return entries


def _entry(trial: Trial, job: Job, out: Path, extras: tuple[Path, ...]) -> Entry:
    study = load_study(trial.study, trial.overrides)
    return Entry(
        trial=trial,
        study=study,
        job=job,
        folder=out / trial.folder,
        fingerprint=fingerprint(study.document, named_files(study)),
        extras=extras,
        hardware=PluginManager.of(study, BENCH_ROLES).oracle.hardware,
    )


def _extras(trial: Trial) -> tuple[Path, ...]:
    faults = Faults(f"files: {path} does not exist. Check the path." for path in trial.files if not path.exists())
    if trial.score and (file_of(trial.score) == trial.score or not file_of(trial.score).is_file()):
        faults.append(f'score: "{trial.score}" names no function in a Python file. Write it as "score.py:function".')
    faults.check()
    return (file_of(trial.score), *trial.files) if trial.score else trial.files
