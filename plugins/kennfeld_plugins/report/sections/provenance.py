"""What is needed to repeat a run."""

import json
from collections.abc import Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

from kennfeld import Run
from kennfeld_plugins.report.parts import Section, Table
from kennfeld_plugins.report.sections.history import log
from kennfeld_plugins.report.words import number


def provenance(run: Run) -> Section:
    """Seed, versions, the study's keys and the decisions."""
    study, result = run.study, run.result
    facts = [
        *(["data", PureWindowsPath(path).name] for path in run.attachments.get("data", ())),  # It knows both slashes.
        ["seed", str(study.seed)],
        ["objective", f"{number(result.objective, 7)} ({study.objective.minimize}, {study.objective.weighting})"],
        ["lower bound on the last selection", number(result.bound, 7)],
        *([name, version] for name, version in run.versions.items()),
    ]
    decisions = [event for event in run.events if event.kind not in ("limit", "fault", "drift")]
    tables = [
        Table("Seed and versions", [], facts),
        Table("The study, with its preset and overrides", ["Key", "Value"], list(_keys(study.document)), folded=True),
        log("Decisions", decisions, folded=True),
    ]
    return Section("Record", "What this result was made with.", tables)


def _keys(table: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not prefix:
            yield from _keys(value, f"{key}.")
        else:
            yield [prefix + key, json.dumps(value, ensure_ascii=False, default=str)[:2000]]
