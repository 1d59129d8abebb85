"""Validating a study without moving anything."""

import math
from collections.abc import Mapping
from pathlib import Path

import attrs

from kennfeld.basics.units import parse_unit
from kennfeld.loading.study import BENCH_ROLES, DATA_ROLES, as_study
from kennfeld.loop.confirm import tour_hours
from kennfeld.loop.earlier import load_earlier
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.review import review
from kennfeld.study.document import Overrides, override, read_toml
from kennfeld.study.schema import Study
from kennfeld.tasks.connect import Inspection, inspect_bench


@attrs.frozen(kw_only=True, eq=False)
class Check:
    """What `check` found out about a valid study.

    Attributes:
        plugins: The dotted key of each plugin's table to its name and package.
        estimated_hours: A rough estimate of the bench time; None for a study without an oracle.
        remarks: What is allowed but may not be meant.
        warnings: What the study sets, but what will have no effect.
        channels: With ``connect``, the value read from each channel.
        device: With ``connect``, what the devices say of themselves: software, locks, pages.
        obstacles: With ``connect``, why the bench is not ready for a run, such as a lock or a value outside its range.
    """

    study: Study
    plugins: Mapping[str, str]
    estimated_hours: float | None
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    channels: Mapping[str, float]
    device: tuple[str, ...] = ()
    obstacles: tuple[str, ...] = ()


def check(study: Study | str | Path, *, overrides: Overrides = (), connect: bool = False) -> Check:
    """Validate a study and its plugins. One without ``[oracle]`` is checked for use with `optimize`.

    Args:
        study: A loaded study, or the path of one.
        overrides: As for `load_study`.
        connect: Also read every channel from the oracle once, and inspect its devices. Writes nothing.

    Raises:
        InputError: With every fault found.
        BenchError: A channel cannot be read.
    """
    named = study.oracle if isinstance(study, Study) else override(read_toml(Path(study)), overrides).get("oracle")
    on_bench = connect or named is not None
    study = as_study(study, overrides, for_data=not on_bench)
    plugins = PluginManager.of(study, BENCH_ROLES if on_bench else DATA_ROLES)
    remarks = _remarks(study)
    if on_bench:
        remarks += [*load_earlier(study)[2], *(plugins.call("oracle", "oracle_notes", settings=None) or ())]
    inspection = inspect_bench(plugins) if connect else Inspection()
    return Check(
        study=study,
        plugins={where: f"{plugin.name} ({plugin.package})" for where, plugin in plugins.members.items()},
        estimated_hours=_estimate(plugins) if on_bench else None,
        remarks=tuple(remarks),
        warnings=tuple(review(plugins)),
        channels=inspection.channels,
        device=inspection.device,
        obstacles=inspection.obstacles,
    )


def _remarks(study: Study) -> list[str]:
    remarks = [
        f'The unit "{channel.unit}" of {name} is not known: it serves as a label, and cannot be converted.'
        for name, channel in study.channels.items()
        if parse_unit(channel.unit) is None
    ]
    if not any(total.limit is not None for cycle in study.cycles for total in cycle.totals):
        remarks.append("No cycle has a limit, so emissions are free.")
    return remarks + [note for cycle in study.cycles for note in cycle.notes]


def _estimate(plugins: PluginManager) -> float:
    study = plugins.public_study
    asked = sum(plugins.call(where, "estimate_hours", study=study) or 0 for where in plugins.members)
    timed_phases = [phase for phase in study.phases if (phase.until or study.strategy.until) == "hours"]
    timed = sum(phase.hours or 0 for phase in timed_phases)
    return min(timed + asked + tour_hours(study), study.strategy.max_bench_hours or math.inf)
