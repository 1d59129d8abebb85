"""An existing calibration as a study's breakpoints and starting point."""

import difflib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from kennfeld.basics.structure import Faults, structure
from kennfeld.errors import InputError, did_you_mean
from kennfeld.files.conversion import to_channel_unit
from kennfeld.files.tables import read_calibration
from kennfeld.records.arrays import Floats
from kennfeld.records.files import Calibration, CalibrationMap
from kennfeld.study.schema import Actuator, Measurand

_AXES = ("speed", "torque")
MAX_BREAKPOINTS = 128


@attrs.frozen(kw_only=True)
class BaselineSettings:
    """The keys of ``[baseline]``; ``docs/files.md`` explains them."""

    file: Path
    plugin: str | None = None
    encoding: str | None = None
    actuators: tuple[str, ...] | None = None
    speed_axis: Literal["x", "y"] = "x"
    units: Mapping[str, str] = attrs.field(factory=dict)


def read_baseline(
    table: Mapping[str, Any], actuators: Mapping[str, Actuator], axes: Sequence[Actuator | Measurand], folder: Path
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """The breakpoints and maps of the calibration that a study's ``[baseline]`` names, in the study's units.

    The first map gives the breakpoints. One with other axes is interpolated as an ECU would.

    Args:
        table: The ``[baseline]`` table.
        actuators: All of the study's.
        axes: The speed channel and the torque channel.
        folder: Where the file's path starts.

    Returns:
        Speeds, torques, and each actuator that has a map to its values, shape (speeds, torques).
    """
    settings = structure(table, BaselineSettings, "baseline", folder)
    mapped = {name: actuator for name, actuator in actuators.items() if not any(actuator is axis for axis in axes)}
    faults = Faults()
    for key, known in (("actuators", [*mapped]), ("units", [*mapped, *_AXES])):
        unknown = [name for name in getattr(settings, key) or () if name not in known]
        faults += [f'baseline.{key}: "{name}" has no map. {did_you_mean(name, known)}' for name in unknown]
    faults.check()
    if not settings.file.exists():
        raise InputError(f"baseline.file: {settings.file}: no such file. The path is relative to the study.")
    options = {key: table[key] for key in ("plugin", "encoding") if key in table}
    calibration = read_calibration(settings.file, options, where="baseline")
    maps = {}
    for name in settings.actuators or mapped:
        label = faults.attempt(_label, calibration, name, mapped[name], settings)
        if label and (found := faults.attempt(_convert, calibration, label, name, mapped[name], axes, settings)):
            maps[name] = found
    faults.check()
    first = next((found for found in maps.values() if found.axes), None)
    if first is None:
        labels = ", ".join([label for label, found in calibration.maps.items() if len(found.axes) == 2][:20])
        raise InputError(
            f"{settings.file}: it has no map for any actuator. Set each actuator's label. Its maps: {labels or 'none'}."
        )
    speeds, torques = first.axes
    return speeds, torques, {name: _resample(found, first.axes) for name, found in maps.items()}


def _label(calibration: Calibration, name: str, actuator: Actuator, settings: BaselineSettings) -> str | None:
    """The actuator's entry in the file. One without a label need not have any."""
    sought, labels = actuator.label or name, [*calibration.maps, *calibration.unusable]
    alike = [sought] if sought in labels else [label for label in labels if label.lower() == sought.strip().lower()]
    if len(alike) == 1:
        if alike[0] in calibration.unusable:
            raise InputError(f"{settings.file}, {alike[0]}: {calibration.unusable[alike[0]]}.")
        return alike[0]
    if not (alike or actuator.label or settings.actuators):
        return None
    hint = "".join(f' Did you mean "{near}"?' for near in alike[:1] or difflib.get_close_matches(sought, labels, n=1))
    raise InputError(
        f'{settings.file}: it has no map "{sought}".{hint} Correct actuators.{name}.label, '
        "or list the actuators that it does cover in baseline.actuators."
    )


def _convert(
    calibration: Calibration,
    label: str,
    name: str,
    actuator: Actuator,
    axes: Sequence[Actuator | Measurand],
    settings: BaselineSettings,
) -> CalibrationMap:
    """An entry in the study's units, speed first, with rising axes."""
    found, where = calibration.maps[label], f"{settings.file}, {label}"

    def in_study_unit(values: Floats, stated: str, key: str, channel: Actuator | Measurand) -> Floats:
        unit = settings.units.get(key, stated or channel.ecu_unit or "")
        return to_channel_unit(values, unit, channel, where=where, key=f"baseline.units.{key}")

    def breakpoints(order: Sequence[int]) -> list[Floats]:
        parts = zip(order, _AXES, axes, strict=True)
        return [in_study_unit(found.axes[i], found.axis_units[i], key, channel) for i, key, channel in parts]

    def misses(order: Sequence[int]) -> float:
        """The share of the breakpoints that lie outside their channels' ranges, taken in this order."""
        converted = Faults().attempt(breakpoints, order)
        pairs = zip(converted or (), axes, strict=False)
        return sum(float(np.mean(axis != np.clip(axis, *channel.range))) for axis, channel in pairs) if converted else 2

    values = in_study_unit(found.values, found.unit, name, actuator)
    if not found.axes:
        return attrs.evolve(found, values=values)
    if len(found.axes) == 1:
        raise InputError(f"{where}: this is a curve, but it must be a map or a constant. Check actuators.{name}.label.")
    order, other = ((0, 1), "y") if settings.speed_axis == "x" else ((1, 0), "x")
    if misses(order) > misses(order[::-1]) + 0.75:
        raise InputError(
            f'{where}: by its units or values, speed is its {other} axis. Set baseline.speed_axis = "{other}".'
        )
    return _rising(attrs.evolve(found, axes=breakpoints(order), values=values.transpose(order)), where)


def _rising(found: CalibrationMap, where: str) -> CalibrationMap:
    axes, values = list(found.axes), found.values
    for i, name in enumerate(_AXES):
        if axes[i][0] > axes[i][-1]:
            axes[i], values = axes[i][::-1], np.flip(values, i)
        if not (np.diff(axes[i]) > 0).all():
            raise InputError(f"{where}: its {name} breakpoints repeat or are out of order. Correct them in the file.")
        if len(axes[i]) > MAX_BREAKPOINTS:
            raise InputError(f"{where}: it has {len(axes[i])} {name} breakpoints, and the limit is {MAX_BREAKPOINTS}.")
    return attrs.evolve(found, axes=axes, values=values)


def _resample(found: CalibrationMap, axes: tuple[Floats, ...]) -> Floats:
    """Bilinear inside the map, and its edge values beyond."""
    if not found.axes:
        return np.full([len(axis) for axis in axes], found.values)
    by_speed = np.array([np.interp(axes[0], found.axes[0], column) for column in found.values.T])
    return np.array([np.interp(axes[1], found.axes[1], row) for row in by_speed.T])
