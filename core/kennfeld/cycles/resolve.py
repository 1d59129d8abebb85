"""One ``[[cycles]]`` table, resolved against the study's vehicle, map and channels."""

import attrs
import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.basics.units import convert
from kennfeld.cycles.builtin import NAMES, builtin_trace, find_builtin
from kennfeld.cycles.interpolation import corners
from kennfeld.cycles.spec import CycleSpec, Vehicle
from kennfeld.cycles.standards import Channels
from kennfeld.cycles.totals import Extent, cycle_totals
from kennfeld.cycles.traces import EngineTrace, RoadTrace
from kennfeld.cycles.vehicle import drive
from kennfeld.errors import InputError, did_you_mean
from kennfeld.records.arrays import Bools, Floats, floats
from kennfeld.records.cycle import Cycle
from kennfeld.records.grid import MapGrid
from kennfeld.study.schema import MapSettings, Objective

_RANDOM_DURATION_S = 1800
_KWH_PER_RPM_NM_S = 2 * np.pi / 60 / 3.6e6


def resolve_cycle(
    spec: CycleSpec,
    *,
    where: str,
    vehicle: Vehicle | None,
    grid: MapGrid,
    axes: MapSettings,
    channels: Channels,
    objective: Objective,
    seed: int,
) -> Cycle:
    """Seconds in each cell, and the totals over them.

    Args:
        spec: The cycle's table.
        where: Its place in the study, such as ``cycles[0]``.
        vehicle: None stands for the default car.
        grid: The map's cells.
        axes: Names the channels on the map's axes.
        channels: All of the study's.
        objective: Its channel gets a total without a limit.
        seed: For a random cycle that has none of its own.

    Raises:
        InputError: With all the faults of this table.
    """
    faults = Faults(_misplaced_keys(spec, where))
    units = channels[axes.speed].unit, channels[axes.torque].unit
    trace = faults.attempt(_trace, spec, where, vehicle or Vehicle(), grid, axes, channels, seed)
    # Without a trace the limits are still checked, so that all faults are reported together.
    extent = Extent(seconds=1.0, distance_km=1.0, work_kwh=1.0)
    if trace is not None:
        # A torque axis without a unit may be centred or scaled, so that its sign means nothing.
        overrun = (trace.torque < min(0, grid.torque_edges[0])) & bool(units[1])
        fuelled = ~trace.stopped & ~(overrun & (spec.overrun == "cut-off"))
        if fuelled.any():
            extent = Extent(
                seconds=float(trace.duration_s @ fuelled),
                distance_km=spec.distance_km or trace.distance_km,
                work_kwh=Faults().attempt(_work_kwh, trace, grid, units),
            )
        else:
            faults.append(f"{where}: the engine burns no fuel at any point of this cycle. Check its torque.")
    totals = faults.attempt(cycle_totals, spec, where=where, extent=extent, channels=channels, objective=objective)
    if faults or trace is None or totals is None:
        raise InputError(*faults)
    boxed, shared = _seconds(trace, trace.duration_s * fuelled, grid)
    both = spec.interpolate is None and axes.placement == "breakpoint" and not np.allclose(boxed, shared)
    shown = slice(0 if spec.uniform else None)
    return Cycle(
        name=spec.name,
        seconds=shared if spec.interpolate else boxed,
        interpolated_seconds=shared if both else None,
        speed=trace.speed[shown],
        torque=trace.torque[shown],
        duration_s=trace.duration_s[shown],
        fuelled=fuelled[shown],
        distance_km=extent.distance_km,
        outside_s=_outside_s(trace, overrun, grid),
        totals=totals,
        notes=trace.notes,  # type: ignore[arg-type]
    )


def _misplaced_keys(spec: CycleSpec, where: str) -> list[str]:
    defaults = attrs.asdict(CycleSpec(name=spec.name), recurse=False)
    given = [key for key, default in defaults.items() if getattr(spec, key) != default]
    sources = [key for key in ("builtin", "file", "uniform") if key in given]
    faults = [f"{where}: {' and '.join(sources)} exclude each other. Keep one of them."] if len(sources) > 1 else []
    if spec.file is None:
        stray: list[str] = [key for key in ("columns", "units", "sample_s", "normalised", "data") if key in given]
        faults += [f"{where}.{key}: only a cycle from a file has this key. Add file, or remove it." for key in stray]
    if spec.file or spec.uniform or find_builtin(spec.builtin or spec.name) != "random":
        stray = [key for key in ("seed", "duration_s") if key in given]
        faults += [f"{where}.{key}: only the random cycle has this key. Remove it." for key in stray]
    return faults


def _trace(
    spec: CycleSpec, where: str, vehicle: Vehicle, grid: MapGrid, axes: MapSettings, channels: Channels, seed: int
) -> EngineTrace:
    """The cycle in the units of the map's axes."""
    if spec.uniform:
        never = np.zeros(grid.size, bool)
        return EngineTrace(
            duration_s=np.ones(grid.size), speed=grid.speed, torque=grid.torque, idle=never, stopped=never
        )
    if spec.file:
        from kennfeld.cycles.file import read_cycle  # Brings in the readers, which a built-in cycle can do without.

        gears = len(vehicle.gear_ratios)
        source, notes = read_cycle(spec.file, spec, where=where, axes=axes, channels=channels, gears=gears)
    else:
        source, notes = _builtin(spec, where, seed), []
    if isinstance(source, EngineTrace):
        return attrs.evolve(source, notes=notes)
    trace, faults, converted = drive(vehicle, source), Faults(), []
    for values, unit, name in ((trace.speed, "1/min", axes.speed), (trace.torque, "N*m", axes.torque)):
        if not channels[name].unit:
            faults.append(f'{where}: the vehicle needs the unit of the map\'s axis {name}. Add one, such as "{unit}".')
        else:
            converted.append(faults.attempt(convert, values, unit, channels[name].unit, where=f"{where}, axis {name}"))
    faults.check()
    return attrs.evolve(trace, speed=np.asarray(converted[0]), torque=np.asarray(converted[1]), notes=notes)


def _builtin(spec: CycleSpec, where: str, seed: int) -> RoadTrace:
    key, asked = ("builtin", spec.builtin) if spec.builtin else ("name", spec.name)
    name = find_builtin(asked)
    if name is None:
        other = "" if spec.builtin else " For a name of your own, add builtin, file or uniform = true."
        raise InputError(f'{where}.{key}: "{asked}" is no built-in cycle. {did_you_mean(asked, NAMES)}{other}')
    seed = seed if spec.seed is None else spec.seed
    return builtin_trace(name, seed=seed, duration_s=spec.duration_s or _RANDOM_DURATION_S)


def _seconds(trace: EngineTrace, counted_s: Floats, grid: MapGrid) -> tuple[Floats, Floats]:
    """Each point's time in its rectangle, and the same shared among the four breakpoints round it."""
    nearest = np.clip(trace.speed, *grid.speed_edges[[0, -1]]), np.clip(trace.torque, *grid.torque_edges[[0, -1]])
    cells, shares = corners(grid, trace.speed, trace.torque)
    return (
        floats(np.bincount(grid.locate(*nearest), counted_s, grid.size)),
        floats(np.bincount(cells.ravel(), (shares * counted_s).ravel(), grid.size)),
    )


def _work_kwh(trace: EngineTrace, grid: MapGrid, units: tuple[str, str]) -> float:
    """The positive work. What lies above the map is left out, as its emissions are."""
    rpm = convert(np.minimum(trace.speed, grid.speed_edges[-1]), units[0], "1/min", where="")
    torque = convert(np.minimum(trace.torque, grid.torque_edges[-1]), units[1], "N*m", where="")
    return float((trace.duration_s * ~trace.stopped) @ (rpm * np.maximum(torque, 0))) * _KWH_PER_RPM_NM_S


def _outside_s(trace: EngineTrace, overrun: Bools, grid: MapGrid) -> dict[str, float]:
    """Each second outside the map, under the first cause that applies."""
    causes = {
        "engine_off": trace.stopped,
        "idle": trace.idle & (grid.locate(trace.speed, trace.torque) < 0),
        "overrun": overrun,
        "high_torque": trace.torque > grid.torque_edges[-1],
        "high_speed": trace.speed > grid.speed_edges[-1],
        "low_speed": trace.speed < grid.speed_edges[0],
        "low_torque": trace.torque < grid.torque_edges[0],
    }
    first = np.select(list(causes.values()), list(causes), "")
    return {cause: float(trace.duration_s[first == cause].sum()) for cause in causes if (first == cause).any()}
