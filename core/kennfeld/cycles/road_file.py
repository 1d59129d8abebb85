"""A file of road speeds: over time, or as segments."""

import numpy as np

from kennfeld.cycles.sheet import Sheet
from kennfeld.cycles.timing import read_timing
from kennfeld.cycles.traces import BY_RULE, KMH_PER_M_S, RoadTrace
from kennfeld.records.arrays import Floats

_LEAST_KMH = -1  # A logged speed may dip a little below zero at rest.
_MOST_KMH = 500
_MOST_SECONDS = 1_000_000
_STEEPEST_GRADE = 0.4
_PER_M_S = {"km/h": KMH_PER_M_S, "mph": 2.237}
_ACCELERATION_TOLERANCE = 0.1


def read_road_trace(sheet: Sheet, gear_count: int) -> RoadTrace:
    """Speeds over time. The speed changes evenly from each row to the next, except across a pause."""
    if not sheet.column("vehicle_speed"):
        raise sheet.fault(
            f"no column is known as the speed; it has {', '.join(sheet.headings) or 'no headings'}. Choose one with "
            'columns = { vehicle_speed = "..." }, or the engine\'s with columns = { speed = "...", torque = "..." }'
        )
    timing = read_timing(sheet, "vehicle_speed")
    kmh = _kmh(sheet, "vehicle_speed", sheet.unit("vehicle_speed"))
    next_kmh = np.append(kmh[1:], kmh[-1])
    return RoadTrace(
        duration_s=timing.duration_s,
        start_kmh=kmh,
        end_kmh=np.where(timing.before_pause, kmh, next_kmh),
        gear=_gears(sheet, gear_count),
        grade=_grade(sheet),
    )


def read_segments(sheet: Sheet, gear_count: int) -> RoadTrace:
    """Rows of a start speed, an end speed and a duration."""
    sheet.keep_complete("start", "end", "duration", gaps=False)
    seconds = sheet.values("duration", "s")
    sheet.refuse(seconds <= 0, "duration", "but a segment must last some time. Mend or remove it")
    too_late = np.cumsum(seconds) > _MOST_SECONDS
    sheet.refuse(too_late, "duration", f"which ends after {_MOST_SECONDS:,} s. Shorten it")
    unit = sheet.unit("start") or _unit_by_acceleration(sheet, seconds)
    start_kmh = _kmh(sheet, "start", unit)
    end_kmh = _kmh(sheet, "end", sheet.unit("end") or unit)
    columns = [seconds, start_kmh, end_kmh, _gears(sheet, gear_count), _grade(sheet)]
    return RoadTrace.from_segments(np.column_stack(columns))


def _unit_by_acceleration(sheet: Sheet, seconds: Floats) -> str:
    """The unit of speed in which the segments have the accelerations that they state; empty if none fits.

    A ratio of 1 does not prove m/s: the accelerations may be in km/h or mph per second.
    """
    if not sheet.column("acceleration"):
        return ""
    accelerations = np.abs(sheet.values("acceleration", "m/s^2"))
    change_m_s = np.nansum(accelerations * seconds)
    change = np.abs(sheet.values("end") - sheet.values("start")).sum()
    for unit, per_m_s in _PER_M_S.items():
        if abs(change - per_m_s * change_m_s) < _ACCELERATION_TOLERANCE * change:
            sheet.notes.append(f"Its speeds were taken as {unit}, which fits its accelerations in m/s^2.")
            return unit
    return ""


def _kmh(sheet: Sheet, quantity: str, unit: str) -> Floats:
    if not unit:
        raise sheet.fault(
            f'the unit of "{sheet.need(quantity).heading}" is not stated. Add units = {{ vehicle_speed = "km/h" }}, '
            'or "m/s" or "mph". If it is the engine\'s speed, name the torque with columns.torque'
        )
    kmh = sheet.values(quantity, "km/h", unit=unit)
    implausible = (kmh < _LEAST_KMH) | (kmh > _MOST_KMH)
    sheet.refuse(implausible, quantity, f"outside 0 to {_MOST_KMH} km/h. Check it and its unit")
    return np.maximum(kmh, 0)


def _gears(sheet: Sheet, gear_count: int) -> Floats:
    if not sheet.column("gear"):
        return np.full(len(sheet.lines), BY_RULE)
    gear = sheet.values("gear")
    existing = np.arange(gear_count + 1)
    allowed = np.isnan(gear) | np.isin(gear, existing)
    problem = f"but the vehicle has gears 1 to {gear_count}, and 0 for neutral. See vehicle.gear_ratios"
    sheet.refuse(~allowed, "gear", problem)
    return np.nan_to_num(gear, nan=BY_RULE)


def _grade(sheet: Sheet) -> Floats:
    """Rise over run."""
    if not sheet.column("grade"):
        return np.zeros(len(sheet.lines))
    grade = np.nan_to_num(sheet.values("grade"))
    unit = sheet.unit("grade")
    if unit == "%":
        grade = grade / 100
    elif unit.casefold() in ("deg", "°", "grad"):
        grade = np.tan(np.radians(grade))
    elif unit not in ("", "1"):
        raise sheet.fault(f'its grade is in "{unit}". Set units.grade to "%", "deg", or "1" for rise over run')
    too_steep = np.abs(grade) > _STEEPEST_GRADE
    sheet.refuse(too_steep, "grade", 'which is steeper than any road. If it is per cent, set units.grade = "%"')
    return grade
