"""From a study file to a validated `Study`, with all faults reported together."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.basics.structure import Faults, structure
from kennfeld.cycles.resolve import resolve_cycle
from kennfeld.cycles.spec import CycleSpec, Vehicle
from kennfeld.errors import InputError, did_you_mean
from kennfeld.loading import rules
from kennfeld.loading.axes import build_grid
from kennfeld.plugins import configure, load_plugin
from kennfeld.study.document import Overrides, merge, override, read_toml
from kennfeld.study.schema import (
    Actuator,
    BenchSettings,
    MapSettings,
    Measurand,
    Objective,
    Phase,
    PluginTable,
    Strategy,
    Study,
)

SECTIONS: Mapping[str, tuple[Any, Any]] = {
    # key: (type, default); ... marks a section that every study needs
    "seed": (int, 0),
    "actuators": (Mapping[str, Actuator], ...),
    "measurands": (Mapping[str, Measurand], ...),
    "map": (MapSettings, ...),
    "objective": (Objective, ...),
    "vehicle": (Vehicle, None),
    "cycles": (tuple[CycleSpec, ...], ()),
    "baseline": (PluginTable, None),
    "bench": (BenchSettings, BenchSettings()),
    "strategy": (Strategy, Strategy()),
    "phases": (tuple[Phase, ...], ()),
    "data": (PluginTable, {}),
    "oracle": (PluginTable, None),
    "planner": (PluginTable, None),
    "cleaner": (PluginTable, None),
    "model": (PluginTable, None),
    "acquisition": (PluginTable, None),
    "refiners": (tuple[PluginTable, ...], ()),
    "solver": (PluginTable, None),
    "gap_closer": (PluginTable, None),
    "adviser": (PluginTable, None),
    "observers": (tuple[PluginTable, ...], ()),
}
BENCH_ROLES = ("oracle", "planner", "cleaner", "model", "acquisition", "refiner", "solver", "gap_closer", "observer")
DATA_ROLES = ("cleaner", "model", "solver")
_DEFAULTS = {"solver": {"plugin": "highs"}, "adviser": {"plugin": "gp"}}


def load_study(path: str | Path, overrides: Overrides = (), *, for_data: bool = False) -> Study:
    """Read and validate a study and the options of its plugins. Moves nothing.

    Args:
        path: The TOML file.
        overrides: ``"dotted.key=value"`` strings, or a mapping from dotted key to value.
        for_data: Load it for existing measurements: no preset applies, and nothing of the bench is needed.

    Raises:
        InputError: With every fault found.
    """
    path, faults = Path(path), Faults()
    own = override(read_toml(path), overrides)
    defaults = {"map": {"placement": "cell"}} if for_data else faults.attempt(_preset_defaults, own) or {}
    document = merge(merge(_DEFAULTS, defaults), own)
    folder = path.resolve().parent
    parts = read_sections(document, folder, faults)
    for role, where, table in plugin_tables(parts, DATA_ROLES if for_data else BENCH_ROLES):
        faults.attempt(configure, role, table, where, folder)
    faults += rules.channel_faults(parts)
    if parts.get("data") and {"actuators", "measurands"} <= parts.keys():
        from kennfeld.files.measurements import check_data_options

        faults.attempt(check_data_options, parts["data"], [*parts["actuators"], *parts["measurands"]])
    if not for_data:
        faults += rules.bench_faults(parts)
    resolved = faults.attempt(_resolve, parts, folder) or {}
    if faults:
        raise in_file(path, InputError(*dict.fromkeys(faults)))
    return assemble(folder / path.name, document, parts | resolved)


def as_study(study: Study | str | Path, overrides: Overrides, *, for_data: bool = False) -> Study:
    """A task's ``study`` argument, loaded if it is a path."""
    if not isinstance(study, Study):
        return load_study(study, overrides, for_data=for_data)
    if overrides:
        raise InputError("overrides: the study is already loaded. Give them to load_study, or pass the study's path.")
    return study


def in_file(path: Path, error: InputError) -> InputError:
    """The same faults, each starting with the study's file name."""
    return InputError(*(f"{path.name}, {fault}" for fault in error.faults))


def read_sections(document: Mapping[str, Any], folder: Path, faults: Faults) -> dict[str, Any]:
    """The top-level keys as records. A faulty section is noted in ``faults`` and left out."""
    faults += [f"{key}: unknown key. {did_you_mean(key, SECTIONS)}" for key in document if key not in SECTIONS]
    parts = {}
    for key, (kind, default) in SECTIONS.items():
        if key in document:
            if (part := faults.attempt(structure, document[key], kind, key, folder)) is not None:
                parts[key] = part
        elif default is ...:
            faults.append(f"{key}: missing. Add this table; `kennfeld init` writes an example.")
        else:
            parts[key] = default
    return parts


def assemble(path: Path, document: Mapping[str, Any], parts: Mapping[str, Any]) -> Study:
    """The study made of sections whose grid, cycles and baseline are resolved."""
    fields = {name: part for name, part in parts.items() if name in attrs.fields_dict(Study)}
    return Study(path=path, document=document, **{**fields, "phases": parts["phases"] or (Phase(),)})


def plugin_tables(parts: Mapping[str, Any], roles: tuple[str, ...]) -> Iterator[tuple[str, str, PluginTable]]:
    """Role, dotted key and table of each plugin that the sections name."""
    for role in roles:
        if parts.get(role) is not None:
            yield role, role, parts[role]
        for index, table in enumerate(parts.get(f"{role}s", ())):
            yield role, f"{role}s[{index}]", table


def _preset_defaults(document: Mapping[str, Any]) -> Mapping[str, Any]:
    strategy = document.get("strategy")
    name = strategy.get("preset", Strategy().preset) if isinstance(strategy, Mapping) else Strategy().preset
    try:
        preset = load_plugin("preset", {"plugin": name}, where="strategy.preset")
    except InputError as error:
        raise InputError(*(fault.replace("preset.plugin:", "preset:") for fault in error.faults)) from error
    return merge(preset.preset_defaults(), {"strategy": {"preset": name}})


def _resolve(parts: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Grid, baseline and cycles, as far as the sections they rest on are sound."""
    if not {"actuators", "measurands", "map", "baseline"} <= parts.keys():
        return {}
    axes, channels = parts["map"], {**parts["actuators"], **parts["measurands"]}
    if axes.speed not in channels or axes.torque not in channels:
        return {}
    baseline: dict[str, Any] = {}
    if parts["baseline"] is not None:
        from kennfeld.files.baseline import read_baseline

        records = (channels[axes.speed], channels[axes.torque])
        speeds, torques, baseline = read_baseline(parts["baseline"], parts["actuators"], records, folder)
        axes = attrs.evolve(axes, speed_points=tuple(speeds), torque_points=tuple(torques))
        axes = attrs.evolve(axes, speed_range=None, torque_range=None, cells=None)
    grid, faults = build_grid(axes), Faults()
    faults += rules.grid_faults(grid, axes, channels)
    cycles = []
    if {"objective", "vehicle", "cycles", "seed"} <= parts.keys() and parts["objective"].minimize in channels:
        context = {key: parts[key] for key in ("vehicle", "objective", "seed")}
        context |= {"grid": grid, "axes": axes, "channels": channels, "seed": abs(parts["seed"])}
        for index, spec in enumerate(parts["cycles"]):
            cycles.append(faults.attempt(resolve_cycle, spec, where=f"cycles[{index}]", **context))
    faults.check()
    return {
        "grid": grid,
        "cycles": tuple(cycles),
        "baseline": {name: table.ravel() for name, table in baseline.items()},
    }
