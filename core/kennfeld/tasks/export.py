"""Writing a run's maps or measurements for other tools."""

from pathlib import Path
from typing import Any, Literal

import attrs

from kennfeld.errors import InputError, KennfeldError, PluginError
from kennfeld.plugins import find_class, load_plugin
from kennfeld.records.files import Calibration, Table
from kennfeld.store.atomic import replacing
from kennfeld.store.database import STORE_NAME
from kennfeld.store.folder import RUN_FILES
from kennfeld.store.run import Run, open_run
from kennfeld.study.document import Overrides, flatten, parse_overrides
from kennfeld.tasks.outgoing import calibration_of, objections, table_of

Content = Literal["maps", "measurements", "readings"]


def export(
    folder: str | Path,
    format: str,
    out: str | Path,
    *,
    force: bool = False,
    content: Content | None = None,
    speed_axis: str | None = None,
    overrides: Overrides = (),
) -> Path:
    """Write a run's maps or measurements to a file, which is replaced in one step or not at all.

    Args:
        folder: Of a ``run`` or an ``optimize``.
        format: An exporter's name: ``dcm``, ``cdfx``, ``csv``, ``mat``, ``mf4``, or an installed one.
        out: The file.
        force: Export maps that are not compliant, unfinished or predicted. The file then says so.
        content: The maps, every sample (or the rows that ``optimize`` read), or the steady-state readings.
            By default the maps, if the format can hold them.
        speed_axis: ``x`` or ``y``, whichever is speed in the ECU. By default as in the study's baseline, or else x.
        overrides: Channels' ``label`` and ``ecu_unit``, as for `load_study`. They are often settled after the run.

    Returns:
        The file.

    Raises:
        InputError: The maps need ``force``, the format cannot hold the content, or the file cannot be written.
    """
    out, name = Path(out), format.lower()
    find_class("exporter", name, "--format")
    hooks = load_plugin("exporter", {"plugin": name}, where="--format")
    content = content or ("maps" if hooks.write_maps.get_hookimpls() else "measurements")
    write = hooks.write_maps if content == "maps" else hooks.write_measurements
    if not write.get_hookimpls():
        raise InputError(f'--format: "{name}" cannot hold the {content}. Use csv, which holds either.')
    run = _relabelled(open_run(folder), overrides)
    _check_target(run, out)
    if content == "maps":
        _write(write, name, out, calibration=_maps(run, force, speed_axis))
    else:
        _write(write, name, out, table=_measurements(run, content))
    return out


def _relabelled(run: Run, overrides: Overrides) -> Run:
    tables: dict[str, Any] = {"actuators": dict(run.study.actuators), "measurands": dict(run.study.measurands)}
    for key, value in parse_overrides(overrides).items():
        table, _, rest = key.partition(".")
        name, _, field = rest.rpartition(".")
        name = name.strip('"')
        if name not in tables.get(table, ()) or field not in ("label", "ecu_unit"):
            raise InputError(
                f"--set {key}: an export can change only a channel's label and ecu_unit, as in "
                f"actuators.NAME.label. The channels are {', '.join(run.study.channels)}."
            )
        tables[table][name] = attrs.evolve(tables[table][name], **{field: str(value)})
    return attrs.evolve(run, study=attrs.evolve(run.study, **tables))


def _maps(run: Run, force: bool, speed_axis: str | None) -> Calibration:
    axis = speed_axis or run.study.document.get("baseline", {}).get("speed_axis", "x")
    if axis not in ("x", "y"):
        raise InputError(f'--speed-axis: found "{axis}", but it must be x or y.')
    calibration = calibration_of(run, speed_axis=axis)
    if (against := objections(run)) and not force:
        raise InputError(
            f"{run.folder}: the maps were not exported. {' '.join(against)} "
            "Add --force to export them anyway; the file is then marked."
        )
    return calibration


def _measurements(run: Run, content: str) -> Table:
    if content not in ("measurements", "readings"):
        raise InputError(f'content: found "{content}", but it must be "maps", "measurements" or "readings".')
    points = run.readings() if content == "readings" else run.samples() or run.imported()
    if not len(points):
        raise InputError(f"{run.folder}: it has no {content} to export.")
    return table_of(run, points)


def _check_target(run: Run, out: Path) -> None:
    if out.is_dir():
        raise InputError(f"{out}: this is a folder. Give --out the name of a file.")
    # In any run's folder, and in any letter case, as Windows ignores that.
    own = {*RUN_FILES, ".lock", *(f"{STORE_NAME}-{part}" for part in ("wal", "shm", "journal"))}
    if out.name.lower().rstrip(". ") in own and (out.parent / STORE_NAME).exists():
        raise InputError(f"{out}: this is one of a run's own files. Choose another name with --out.")
    if out.exists() and any(_same_file(out, path) for path in _inputs(run)):
        raise InputError(f"{out}: the run was made from this file. Choose another name with --out.")


def _inputs(run: Run) -> list[Path]:
    """The study, whatever it may name as a file, and the data that ``optimize`` read."""
    texts = [str(value) for value in flatten(run.study.document).values() if isinstance(value, str | Path)]
    named = [run.study.path.parent / name for text in texts for name in (text, text.rpartition(":")[0])]
    return [run.study.path, *named, *map(Path, run.attachments.get("data", ()))]


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False


def _write(hook: Any, name: str, out: Path, **record: object) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with replacing(out) as temporary:
            hook(path=temporary, **record)
    except KennfeldError:
        raise
    except OSError as error:
        raise InputError(
            f"{out}: cannot be written ({error.strerror or error}). Close the program that has it open, "
            "free some space, or choose another --out."
        ) from error
    except Exception as error:
        raise PluginError(f'{out}: the exporter "{name}" failed ({type(error).__name__}: {error}).') from error
