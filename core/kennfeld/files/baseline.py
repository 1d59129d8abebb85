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

AXES = ("speed", "torque")
MAX_BREAKPOINTS = 128
_LABELS_SHOWN = 20
_CLEARLY_BETTER = 0.75
"""A map counts as turned if, the other way round, this much more of an axis lies inside its channel's range."""


@attrs.frozen(kw_only=True)
class BaselineSettings:
    """The keys of ``[baseline]``; ``docs/files.md`` explains them."""

    file: Path
    plugin: str | None = None
    encoding: str | None = None
    actuators: tuple[str, ...] | None = None
    speed_axis: Literal["x", "y"] = "x"
    units: Mapping[str, str] = attrs.field(factory=dict)

    @property
    def axis_order(self) -> tuple[int, int]:
        """Where speed and torque stand among the axes of the file's maps."""
        return (0, 1) if self.speed_axis == "x" else (1, 0)

    def true_unit(self, key: str, stated: str, channel: Actuator | Measurand) -> str:
        """The unit of an actuator's values, or of the axis ``speed`` or ``torque``, in the file."""
        return self.units.get(key, stated or channel.ecu_unit or "")

    def read(self) -> Calibration:
        """The file's contents."""
        if not self.file.exists():
            raise InputError(f"baseline.file: {self.file}: no such file. The path is relative to the study.")
        options = {"plugin": self.plugin, "encoding": self.encoding}
        given = {key: value for key, value in options.items() if value is not None}
        return read_calibration(self.file, given, where="baseline")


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
    mapped = {name: actuator for name, actuator in actuators.items() if not _is_among(actuator, axes)}
    _check_names(settings, list(mapped))
    source = _BaselineFile(settings.read(), settings, axes)
    faults = Faults()
    maps = {}
    for name in settings.actuators or mapped:
        if found := faults.attempt(source.map_of, name, mapped[name]):
            maps[name] = found
    faults.check()
    first = next((found for found in maps.values() if found.axes), None)
    if first is None:
        raise source.without_maps()
    speeds, torques = first.axes
    return speeds, torques, {name: _resample(maps[name], speeds, torques) for name in maps}


def labels_like(sought: str, calibration: Calibration) -> list[str]:
    """The label itself if the file has it, or else those that differ from it only in letter case."""
    labels = [*calibration.maps, *calibration.unusable]
    if sought in labels:
        return [sought]
    lower_case = sought.strip().lower()
    return [label for label in labels if label.lower() == lower_case]


def _is_among(actuator: Actuator, channels: Sequence[Actuator | Measurand]) -> bool:
    """By identity, as two actuators may have equal settings."""
    return any(actuator is channel for channel in channels)


def _check_names(settings: BaselineSettings, mapped: list[str]) -> None:
    faults = Faults()
    allowed = {"actuators": mapped, "units": [*mapped, *AXES]}
    for key, known in allowed.items():
        for name in getattr(settings, key) or ():
            if name not in known:
                faults.append(f'baseline.{key}: "{name}" has no map. {did_you_mean(name, known)}')
    faults.check()


@attrs.frozen
class _BaselineFile:
    """A calibration, and what is needed to bring its entries into the study's units."""

    calibration: Calibration
    settings: BaselineSettings
    axis_channels: Sequence[Actuator | Measurand]

    def map_of(self, name: str, actuator: Actuator) -> CalibrationMap | None:
        """An actuator's entry in the study's units, speed first, with rising axes; None if it needs none."""
        label = self._label(name, actuator)
        if label is None:
            return None
        entry = self.calibration.maps[label]
        where = f"{self.settings.file}, {label}"
        values = self._in_study_unit(entry.values, entry.unit, name, actuator, where)
        if not entry.axes:
            return attrs.evolve(entry, values=values)
        if len(entry.axes) == 1:
            raise InputError(
                f"{where}: this is a curve, but it must be a map or a constant. Check actuators.{name}.label."
            )
        self._check_orientation(entry, where)
        order = self.settings.axis_order
        axes = self._breakpoints(entry, order, where)
        speed_first = attrs.evolve(entry, axes=axes, values=values.transpose(order))
        return _with_rising_axes(speed_first, where)

    def without_maps(self) -> InputError:
        """The error for a file in which no actuator has a map."""
        entries = self.calibration.maps
        labels = [label for label in entries if len(entries[label].axes) == len(AXES)]
        shown = ", ".join(labels[:_LABELS_SHOWN]) or "none"
        return InputError(
            f"{self.settings.file}: it has no map for any actuator. Set each actuator's label. Its maps: {shown}."
        )

    def _label(self, name: str, actuator: Actuator) -> str | None:
        """The actuator's label in the file. One without a label of its own need not have any."""
        file = self.settings.file
        unusable = self.calibration.unusable
        sought = actuator.label or name
        alike = labels_like(sought, self.calibration)
        if len(alike) == 1:
            label = alike[0]
            if label in unusable:
                raise InputError(f"{file}, {label}: {unusable[label]}.")
            return label
        if not (alike or actuator.label or self.settings.actuators):
            return None
        labels = [*self.calibration.maps, *unusable]
        near = alike or difflib.get_close_matches(sought, labels, n=1)
        hint = f' Did you mean "{near[0]}"?' if near else ""
        raise InputError(
            f'{file}: it has no map "{sought}".{hint} Correct actuators.{name}.label, '
            "or list the actuators that it does cover in baseline.actuators."
        )

    def _in_study_unit(
        self, values: Floats, stated: str, key: str, channel: Actuator | Measurand, where: str
    ) -> Floats:
        unit = self.settings.true_unit(key, stated, channel)
        return to_channel_unit(values, unit, channel, where=where, key=f"baseline.units.{key}")

    def _breakpoints(self, entry: CalibrationMap, order: Sequence[int], where: str) -> list[Floats]:
        """Speeds and torques in the study's units, if the entry has them in this order."""
        axes = []
        for index, key, channel in zip(order, AXES, self.axis_channels, strict=True):
            stated = entry.axis_units[index]
            axes.append(self._in_study_unit(entry.axes[index], stated, key, channel, where))
        return axes

    def _check_orientation(self, entry: CalibrationMap, where: str) -> None:
        order = self.settings.axis_order
        as_stated = self._misfit(entry, order)
        turned = self._misfit(entry, order[::-1])
        if as_stated > turned + _CLEARLY_BETTER:
            other = "y" if self.settings.speed_axis == "x" else "x"
            raise InputError(
                f'{where}: by its units or values, speed is its {other} axis. Set baseline.speed_axis = "{other}".'
            )

    def _misfit(self, entry: CalibrationMap, order: Sequence[int]) -> float:
        """The share of the breakpoints outside their channel's range, summed over both axes."""
        axes = Faults().attempt(self._breakpoints, entry, order, "")
        if axes is None:
            return len(AXES)
        misfit = 0.0
        for points, channel in zip(axes, self.axis_channels, strict=True):
            outside = points != np.clip(points, *channel.range)
            misfit += float(outside.mean())
        return misfit


def _with_rising_axes(entry: CalibrationMap, where: str) -> CalibrationMap:
    axes = []
    values = entry.values
    for index, name in enumerate(AXES):
        points = entry.axes[index]
        if points[0] > points[-1]:
            points = points[::-1]
            values = np.flip(values, index)
        if (np.diff(points) <= 0).any():
            raise InputError(f"{where}: its {name} breakpoints repeat or are out of order. Correct them in the file.")
        if len(points) > MAX_BREAKPOINTS:
            raise InputError(f"{where}: it has {len(points)} {name} breakpoints, and the limit is {MAX_BREAKPOINTS}.")
        axes.append(points)
    return attrs.evolve(entry, axes=axes, values=values)


def _resample(entry: CalibrationMap, speeds: Floats, torques: Floats) -> Floats:
    """Bilinear inside the map, and its edge values beyond."""
    if not entry.axes:
        return np.full((len(speeds), len(torques)), entry.values)
    own_speeds, own_torques = entry.axes
    at_speeds = [np.interp(speeds, own_speeds, column) for column in entry.values.T]
    rows = np.transpose(at_speeds)
    return np.array([np.interp(torques, own_torques, row) for row in rows])
