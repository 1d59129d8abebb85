"""A study as the store keeps it, and whether its files have changed since."""

import contextlib
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.loading.study import assemble, read_sections
from kennfeld.records.cycle import Cycle, Total
from kennfeld.records.grid import MapGrid
from kennfeld.store.codec import to_json
from kennfeld.store.database import Store
from kennfeld.study.document import Overrides, flatten, override, read_toml
from kennfeld.study.schema import Study


def study_entries(study: Study, folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The meta values and the snapshots from which `stored_study` rebuilds a study without its files."""
    meta = {"study": study.document, "study_path": study.path, "sources": _sources(study)}
    with contextlib.suppress(ValueError):  # Windows has no relative path to another drive.
        meta["study_from_run"] = Path(os.path.relpath(study.path, folder.resolve())).as_posix()
    cycles = [attrs.asdict(cycle) for cycle in study.cycles]
    return meta, {"study": {"grid": attrs.asdict(study.grid), "cycles": cycles, "baseline": study.baseline}}


def stored_study(store: Store, overrides: Overrides = ()) -> Study:
    """The study that a run began with."""
    meta, resolved, faults = store.meta(), store.snapshot("study"), Faults()
    path, document = Path(meta["study_path"]), override(meta["study"], overrides)
    beside = (store.path.parent / meta.get("study_from_run", path)).resolve()
    path = beside if beside.is_file() and not path.is_file() else path  # The project's folder has been moved.
    parts = read_sections(document, path.parent, faults)
    faults.check()
    cycles = [Cycle(**{**c, "totals": tuple(Total(**total) for total in c["totals"])}) for c in resolved["cycles"]]
    parts |= {"grid": MapGrid(**resolved["grid"]), "cycles": tuple(cycles), "baseline": resolved["baseline"]}
    return assemble(path, document, parts)


def changes(store: Store) -> list[str]:
    """The keys of the study's file, and the files it names, that differ from when the run began."""
    then, now = store.meta()["sources"], _sources(stored_study(store))
    keys = {**then["keys"], **now["keys"]} if then["keys"] and now["keys"] else {}
    changed = [key for key in keys if then["keys"].get(key) != now["keys"].get(key)]
    return changed + [name for name, digest in then["files"].items() if now["files"].get(name, digest) != digest]


def _sources(study: Study) -> Mapping[str, Mapping[str, str]]:
    keys, files = {}, {}
    with contextlib.suppress(InputError, TypeError):
        keys = {key: to_json(value) for key, value in flatten(read_toml(study.path)).items()}
    for value in flatten(study.document).values():
        for name in {value, value.rpartition(":")[0]} if isinstance(value, str) else ():
            with contextlib.suppress(OSError, ValueError):
                if (path := study.path.parent / name).is_file():
                    with path.open("rb") as file:
                        files[name] = hashlib.file_digest(file, "sha256").hexdigest()
    logs = [value for observer in study.observers for value in observer.values()]
    return {"keys": keys, "files": {name: digest for name, digest in files.items() if name not in logs}}
