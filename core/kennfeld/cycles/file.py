"""A cycle from a user's file: road speeds, a table of segments, or the engine's speed and torque."""

from pathlib import Path

import numpy as np

from kennfeld.basics.units import parse_unit
from kennfeld.cycles.sheet import Sheet
from kennfeld.cycles.spec import CycleSpec, Normalised
from kennfeld.cycles.standards import Channels
from kennfeld.cycles.traces import BY_RULE, EngineTrace, RoadTrace
from kennfeld.errors import InputError
from kennfeld.files.conversion import to_channel_unit
from kennfeld.files.tables import read_table
from kennfeld.records.arrays import Floats
from kennfeld.study.schema import MapSettings

_MOST_KMH = 500
_MOST_SECONDS = 1_000_000
_MOTORING = -1.0  # Per cent of full load; any negative torque would do.


def read_cycle(
    path: Path, spec: CycleSpec, *, where: str, axes: MapSettings, channels: Channels, gears: int
) -> tuple[RoadTrace | EngineTrace, list[str]]:
    """The trace, an engine's in the units of the map's axes, and a sentence for each thing left out or assumed.

    Raises:
        InputError: The file cannot be read, or leaves open what it means.
    """
    try:
        table = read_table(path, spec.data, where=f"{where}.data")
    except InputError as error:
        placed = [fault if fault.startswith(where) else f"{where}.file: {fault}" for fault in error.faults]
        raise InputError(*placed) from error
    on_axes = {"speed": axes.speed, "torque": axes.torque}
    own_names = {axis: [*filter(None, [channels[name].column]), name] for axis, name in on_axes.items()}
    sheet = Sheet(table, spec, where, own_names, notes=list(table.notes))
    for reason, lines in table.left_out.items():
        if len(lines):
            sheet.count(lines.tolist(), reason)
    trace: RoadTrace | EngineTrace
    if sheet.column("start") and sheet.column("end"):
        trace = _segments(sheet, gears)
    elif _is_engine_cycle(sheet):
        trace = _engine(sheet, on_axes, channels)
    else:
        trace = _road(sheet, gears)
    return trace, [f"{path.name}: {note}" for note in sheet.notes]


def _is_engine_cycle(sheet: Sheet) -> bool:
    named = sheet.spec.columns
    if named.speed or named.torque or sheet.spec.normalised:
        return True
    if named.vehicle_speed or not (sheet.column("torque") and sheet.column("speed")):
        return False
    unit = parse_unit(sheet.unit("speed"))
    return unit is None or not unit.is_compatible_with("m/s")


def _road(sheet: Sheet, gears: int) -> RoadTrace:
    if not sheet.column("vehicle_speed"):
        raise sheet.fault(
            f"no column is known as the speed; it has {', '.join(sheet.headings) or 'no headings'}. Choose one with "
            'columns = { vehicle_speed = "..." }, or the engine\'s with columns = { speed = "...", torque = "..." }'
        )
    duration_s = _durations(sheet, "vehicle_speed")
    kmh = _kmh(sheet, "vehicle_speed", sheet.unit("vehicle_speed"))
    end_kmh, gear = np.append(kmh[1:], kmh[-1]), _gears(sheet, gears)
    return RoadTrace(duration_s=duration_s, start_kmh=kmh, end_kmh=end_kmh, gear=gear, grade=_grade(sheet))


def _segments(sheet: Sheet, gears: int) -> RoadTrace:
    sheet.keep_complete("start", "end", "duration", gaps=False)
    seconds = sheet.values("duration", "s")
    sheet.refuse(seconds <= 0, "duration", "but a segment must last some time. Mend or remove it")
    sheet.refuse(np.cumsum(seconds) > _MOST_SECONDS, "duration", f"which ends after {_MOST_SECONDS:,} s. Shorten it")
    unit = sheet.unit("start") or _unit_by_acceleration(sheet, seconds)
    speeds = _kmh(sheet, "start", unit), _kmh(sheet, "end", sheet.unit("end") or unit)
    return RoadTrace.from_segments(np.column_stack([seconds, *speeds, _gears(sheet, gears), _grade(sheet)]))


def _unit_by_acceleration(sheet: Sheet, seconds: Floats) -> str:
    """The unit of speed, other than m/s, in which the segments have the accelerations that they state."""
    if sheet.column("acceleration"):
        stated = np.nansum(np.abs(sheet.values("acceleration", "m/s^2")) * seconds)
        change = np.abs(sheet.values("end") - sheet.values("start")).sum()
        # A ratio of 1 settles nothing: the accelerations may be in km/h or mph per second.
        for unit, per_m_s in (("km/h", 3.6), ("mph", 2.237)):
            if abs(change - per_m_s * stated) < 0.1 * change:
                sheet.notes.append(f"Its speeds were taken as {unit}, which fits its accelerations in m/s^2.")
                return unit
    return ""


def _engine(sheet: Sheet, on_axes: dict[str, str], channels: Channels) -> EngineTrace:
    normalised, torque_column = sheet.spec.normalised, sheet.need("torque")
    # The regulations print "m", for motoring, in place of a torque.
    motoring = {word.strip().casefold() for word in torque_column.words.values()} == {"m"}
    duration_s = _durations(sheet, "speed", *(() if motoring else ("torque",)))
    values = {"speed": sheet.values("speed"), "torque": np.nan_to_num(sheet.values("torque"), nan=_MOTORING)}
    idle = np.zeros(len(duration_s), bool)
    if normalised:
        idle = (values["speed"] == 0) & (values["torque"] == 0)
        values = _denormalised(sheet, normalised, values)
    for axis, name in () if normalised else on_axes.items():
        column, unit = sheet.need(axis), sheet.unit(axis)
        is_share = unit == "%" != channels[name].unit or column.name.casefold().endswith("norm")
        if is_share and not (column.likeness(name) and not unit):
            raise sheet.fault(
                f'"{column.heading}" is normalised. Say what it refers to, with '
                "normalised = { speed = [at 0 %, at 100 %], full_load = [[speed, torque], ...] }"
            )
        place, key = f'{sheet.where}.file: column "{column.heading}"', f"{sheet.where}.units.{axis}"
        values[axis] = to_channel_unit(values[axis], unit, channels[name], where=place, key=key)
    speed, torque = values.values()
    return EngineTrace(duration_s=duration_s, speed=speed, torque=torque, idle=idle, stopped=np.zeros_like(idle))


def _denormalised(sheet: Sheet, normalised: Normalised, values: dict[str, Floats]) -> dict[str, Floats]:
    shares = {}
    for axis, given in values.items():
        unit = sheet.unit(axis)
        if unit not in ("%", "1") and (unit or given.max() <= 1.5):
            raise sheet.fault(f'its normalised {axis} must be per cent or a fraction. Set units.{axis} to "%" or "1"')
        shares[axis] = given if unit == "1" else given / 100
        sheet.refuse(shares[axis] > 1.5, axis, "which is too much for a normalised cycle. Check `normalised`")
    speed = normalised.speed[0] + shares["speed"] * (normalised.speed[1] - normalised.speed[0])
    return {"speed": speed, "torque": shares["torque"] * np.interp(speed, *np.array(normalised.full_load).T)}


def _durations(sheet: Sheet, *quantities: str) -> Floats:
    """Settle which rows count. Each lasts until the next, and the last as long as the one before."""
    if sheet.spec.sample_s:
        sheet.keep_complete(*quantities, gaps=False)
        return np.full(sheet.rows.sum(), sheet.spec.sample_s)
    if not sheet.column("time"):
        raise sheet.fault("no column is known as the time. Name it with columns.time, or give the period as sample_s")
    sheet.keep_complete(*quantities, "time", gaps=True)
    steps = np.diff(sheet.values("time", "s"))
    sheet.refuse(np.append(False, steps <= 0), "time", "which is no later than the row before. Mend it")
    return np.append(steps, steps[-1])


def _kmh(sheet: Sheet, quantity: str, unit: str) -> Floats:
    if not unit:
        raise sheet.fault(
            f'the unit of "{sheet.need(quantity).heading}" is not stated. Add units = {{ vehicle_speed = "km/h" }}, '
            'or "m/s" or "mph". If it is the engine\'s speed, name the torque with columns.torque'
        )
    kmh = sheet.values(quantity, "km/h", unit=unit)
    # A logged speed may dip a little below zero at rest.
    sheet.refuse((kmh < -1) | (kmh > _MOST_KMH), quantity, f"outside 0 to {_MOST_KMH} km/h. Check it and its unit")
    return np.maximum(kmh, 0)


def _gears(sheet: Sheet, gears: int) -> Floats:
    if not sheet.column("gear"):
        return np.full(sheet.rows.sum(), BY_RULE)
    gear = sheet.values("gear")
    wrong = ~np.isnan(gear) & ~np.isin(gear, np.arange(gears + 1))
    sheet.refuse(wrong, "gear", f"but the vehicle has gears 1 to {gears}, and 0 for neutral. See vehicle.gear_ratios")
    return np.nan_to_num(gear, nan=BY_RULE)


def _grade(sheet: Sheet) -> Floats:
    if not sheet.column("grade"):
        return np.zeros(sheet.rows.sum())
    given, unit = np.nan_to_num(sheet.values("grade")), sheet.unit("grade")
    slopes = {"": given, "1": given, "%": given / 100, "deg": np.tan(np.radians(given))}
    if (grade := slopes.get(unit.replace("°", "deg"))) is None:
        raise sheet.fault(f'its grade is in "{unit}". Set units.grade to "%", "deg", or "1" for rise over run')
    sheet.refuse(
        np.abs(grade) > 0.4, "grade", 'which is steeper than any road. If it is per cent, set units.grade = "%"'
    )
    return grade
