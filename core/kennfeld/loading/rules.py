"""Faults that lie between keys. Each rule looks only at the sections that are sound in themselves."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kennfeld.errors import did_you_mean
from kennfeld.records.grid import MapGrid
from kennfeld.study.schema import Actuator, BenchSettings, MapSettings, Measurand, Phase

MAP_COLUMNS = ("speed_breakpoint", "torque_breakpoint", "status")


def channel_faults(parts: Mapping[str, Any]) -> Iterator[str]:
    """What any study must get right."""
    if parts.get("seed", 0) < 0:
        yield "seed: must not be negative."
    names = [spec.name for spec in parts.get("cycles", ())]
    yield from (f'cycles: two are named "{name}". Rename one.' for name in names if names.count(name) > 1)
    for name, actuator in parts.get("actuators", {}).items():
        yield from _actuator_faults(f"actuators.{name}", actuator)
    if not {"actuators", "measurands"} <= parts.keys():
        return
    actuators, channels = parts["actuators"], {**parts["actuators"], **parts["measurands"]}
    if not actuators:
        yield "actuators: there is none. Add a table such as [actuators.speed]."
    yield from (
        f"measurands.{name}: an actuator has this name. Rename one." for name in parts["measurands"] & actuators.keys()
    )
    yield from (
        f'channel "{name}": map.csv needs this name. Rename it.' for name in channels if name in (*MAP_COLUMNS, "")
    )
    if axes := parts.get("map"):
        yield from _unknown("map.speed", axes.speed, channels, "channel")
        yield from _unknown("map.torque", axes.torque, channels, "channel")
        if axes.load is not None:
            yield from _unknown("map.load", axes.load, actuators, "actuator")
        if axes.speed in (axes.torque, axes.load):
            yield f'map.speed: "{axes.speed}" is also the torque or the load. Name different channels.'
    if objective := parts.get("objective"):
        yield from _unknown("objective.minimize", objective.minimize, channels, "channel")


def _actuator_faults(where: str, actuator: Actuator) -> Iterator[str]:
    (low, high), tick = actuator.range, actuator.resolution
    if actuator.safe is not None and not low <= actuator.safe <= high:
        yield f"{where}.safe: {actuator.safe:g} lies outside the range [{low:g}, {high:g}]. Move it inside."
    if tick and np.ceil(low / tick - 1e-9) > high / tick + 1e-9:
        yield f"{where}.resolution: no multiple of {tick:g} lies in the range. Make it finer."


def grid_faults(grid: MapGrid, axes: MapSettings, channels: Mapping[str, Actuator | Measurand]) -> Iterator[str]:
    """Breakpoints that the actuator of an axis cannot be set to, or cannot step between."""
    for axis, name, points in (("speed", axes.speed, grid.speed_points), ("torque", axes.torque, grid.torque_points)):
        channel = channels[name]
        if axes.placement != "breakpoint" or not isinstance(channel, Actuator):
            continue
        if points[0] < channel.range[0] or points[-1] > channel.range[1]:
            yield (
                f"map: the {axis} breakpoints {points[0]:g} to {points[-1]:g} leave the range of {name}. "
                f"Narrow the axis, or widen actuators.{name}.range."
            )
        if channel.step is not None and (gap := np.diff(points).max(initial=0)) > channel.step * (1 + 1e-9):
            yield f"actuators.{name}.step: neighbouring breakpoints lie {gap:g} apart. Raise it to that, or remove it."


def bench_faults(parts: Mapping[str, Any]) -> Iterator[str]:
    """What a study needs before it can move a bench."""
    if "oracle" in parts and parts["oracle"] is None:
        yield "oracle: missing. Add [oracle] to measure, or use `kennfeld optimize` for existing measurements."
    if "actuators" not in parts:
        return
    actuators = parts["actuators"]
    dynamic = {name: actuator for name, actuator in actuators.items() if actuator.range[0] < actuator.range[1]}
    if actuators and not dynamic:
        yield "actuators: all are static. Widen the range of those that the bench may vary."
    for name, actuator in dynamic.items():
        if not actuator.rate:
            yield f"actuators.{name}.rate: missing or zero. Give the fastest change per second."
        if actuator.safe is None:
            yield f"actuators.{name}.safe: missing. Give the value at which the bench starts and parks."
    if "bench" in parts and "measurands" in parts:
        yield from _safety_faults(parts["bench"], actuators, parts["measurands"])
    cycles = [spec.name for spec in parts["cycles"]] if "cycles" in parts else None
    for index, phase in enumerate(parts.get("phases", ())):
        yield from _phase_faults(f"phases[{index}]", phase, actuators, cycles)
    until = parts["strategy"].until if "strategy" in parts else None
    for phase in parts.get("phases") or (Phase(),):
        if (phase.until or until) == "hours" and phase.hours is None:
            yield f'phases: "{phase.name}" runs until = "hours" but has none. Add hours to the phase.'


def _safety_faults(
    bench: BenchSettings, actuators: Mapping[str, Actuator], measurands: Mapping[str, Measurand]
) -> Iterator[str]:
    for index, box in enumerate(bench.forbidden):
        where = f"bench.forbidden[{index}]"
        for name, (low, high) in box.items():
            yield from _unknown(f"{where}.{name}", name, actuators, "actuator")
            if low > high:
                yield f"{where}.{name}: has its high end first. Swap the two."
        safe = {name: a.range[0] if a.safe is None else a.safe for name, a in actuators.items()}
        if all(name in safe and low <= safe[name] <= high for name, (low, high) in box.items()):
            yield f"{where}: forbids the safe point. Narrow it, or move the safe point."
    if bench.reference:
        yield from _setting_faults("bench.reference.setting", bench.reference.setting, actuators)
        for name in bench.reference.tolerance:
            yield from _unknown(f"bench.reference.tolerance.{name}", name, measurands, "measurand")


def _phase_faults(
    where: str, phase: Phase, actuators: Mapping[str, Actuator], cycles: list[str] | None
) -> Iterator[str]:
    yield from _setting_faults(f"{where}.actuators", phase.actuators, actuators)
    if cycles is not None and not isinstance(phase.limits, bool):
        for name in phase.limits:
            yield from _unknown(f"{where}.limits", name, cycles, "cycle")


def _setting_faults(where: str, values: Mapping[str, Any], actuators: Mapping[str, Actuator]) -> Iterator[str]:
    for name, value in values.items():
        yield from _unknown(f"{where}.{name}", name, actuators, "actuator")
        if name in actuators:
            (low, high), ends = actuators[name].range, np.atleast_1d(value)
            if not low <= ends[0] <= ends[-1] <= high:
                yield f"{where}.{name}: must lie within the actuator's range [{low:g}, {high:g}], low end first."


def _unknown(where: str, name: str, known: Mapping[str, Any] | list[str], kind: str) -> Iterator[str]:
    if name not in known:
        yield f'{where}: the study has no {kind} "{name}". {did_you_mean(name, known)}'
