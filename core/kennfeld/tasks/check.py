"""Validating a study without moving anything."""

import contextlib
import math
from collections.abc import Mapping
from pathlib import Path

import attrs

from kennfeld.basics.units import parse_unit
from kennfeld.bench.link import link_to
from kennfeld.errors import BenchError
from kennfeld.loading.study import BENCH_ROLES, DATA_ROLES, as_study
from kennfeld.loop.confirm import tour_hours
from kennfeld.loop.earlier import load_earlier
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.loop.review import review
from kennfeld.study.document import Overrides, override, read_toml
from kennfeld.study.schema import Study


@attrs.frozen(kw_only=True, eq=False)
class Check:
    """What `check` found out about a valid study.

    Attributes:
        plugins: The dotted key of each plugin's table to its name and package.
        estimated_hours: A rough estimate of the bench time; None for a study without an oracle.
        remarks: What is allowed but may not be meant.
        warnings: What the study sets, but what will have no effect.
        channels: With ``connect``, the value read from each channel.
    """

    study: Study
    plugins: Mapping[str, str]
    estimated_hours: float | None
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    channels: Mapping[str, float]


def check(study: Study | str | Path, *, overrides: Overrides = (), connect: bool = False) -> Check:
    """Validate a study and its plugins. One without ``[oracle]`` is checked for use with `optimize`.

    Args:
        study: A loaded study, or the path of one.
        overrides: As for `load_study`.
        connect: Also read every channel from the oracle once. Writes none.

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
    return Check(
        study=study,
        plugins={where: f"{plugin.name} ({plugin.package})" for where, plugin in plugins.members.items()},
        estimated_hours=_estimate(plugins) if on_bench else None,
        remarks=tuple(remarks),
        warnings=tuple(review(plugins)),
        channels=_read_once(plugins) if connect else {},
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
    asked = sum(plugins.call(where, "estimate_hours", study=study) or 0.0 for where in plugins.members)
    timed = sum(phase.hours or 0.0 for phase in study.phases if (phase.until or study.strategy.until) == "hours")
    return min(timed + asked + tour_hours(study), study.strategy.max_bench_hours or math.inf)


def _read_once(plugins: PluginManager) -> dict[str, float]:
    study = plugins.study
    with contextlib.closing(link_to(study, plugins.hooks, plugins.oracle)) as link:
        link.open()
        raw = link.read()
        link.numbers(raw)
    values = {name: float(raw[name]) for name in study.channels if name in raw}
    if dead := [name for name, value in values.items() if not math.isfinite(value)]:
        raise BenchError(f"No valid value from {', '.join(dead)}. Check the sensor, and its address in [oracle].")
    return values
