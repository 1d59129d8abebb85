"""A channel of the study joined to a value of a device: units, range checks and rounding."""

import math
from itertools import pairwise
from typing import Generic, TypeVar

import attrs
import numpy as np

from kennfeld import InputError, Study, convert
from kennfeld_engines.drivers.coding import Coding, Interval, Linear

C = TypeVar("C", bound=Coding, covariant=True)
K = TypeVar("K", bound=Coding)
_COARSE = 1e-3
"""A measurand's step is worth a note from this share of its range."""


@attrs.frozen(kw_only=True)
class Wire(Generic[C]):
    """Turns a channel's values into a device's raw numbers and back.

    Attributes:
        name: The channel.
        units: From the device's unit to the study's.
        raw_range: The raw numbers that lie inside the channel's range.
        step: The largest difference between neighbouring raw numbers, in the study's unit; zero for floats.
    """

    name: str
    coding: C
    units: Linear
    raw_range: Interval
    step: float

    def decode(self, raw: float) -> float:
        """The value in the study's unit; NaN if the device marks it as invalid."""
        if any(low <= raw <= high for low, high in self.coding.invalid):
            return math.nan
        value = self.units.physical(self.coding.conversion.physical(raw))
        return value if math.isfinite(value) else math.nan

    def encode(self, value: float) -> float:
        """The nearest raw number. Rounding never leaves the channel's range."""
        raw = self.coding.conversion.raw(self.units.raw(value))
        low, high = self.raw_range
        return min(max(raw if self.coding.number.floating else round(raw), low), high)

    def rounding(self, value: float) -> float:
        """How far from ``value`` the device ends up when it is sent."""
        return abs(self.decode(self.encode(value)) - value)


def make_wire(study: Study, name: str, coding: K, *, where: str, writing: bool) -> Wire[K]:
    """Join a channel to a device's value.

    Raises:
        InputError: The units do not match, or the device cannot hold the channel's range.
    """
    channel = study.channels[name]
    units = _units(coding.unit, channel.unit, where)
    low, high = channel.range
    least, most = (units.physical(end) for end in coding.capacity)
    slack = 1e-9 * max(abs(low), abs(high))
    if low < least - slack or high > most + slack:
        raise InputError(
            f"{where}: {coding.label} ({coding.number}) holds {least:g} to {most:g}{_after(channel.unit)}, but the "
            f"study's range is {low:g} to {high:g}. Narrow the range, or correct the type, the scaling or the limits."
        )
    values = np.clip([units.raw(value) for value in np.linspace(low, high, 33)], *coding.capacity)
    raws = [coding.conversion.raw(value) for value in values.tolist()]
    steady = all(a <= b for a, b in pairwise(raws)) or all(a >= b for a, b in pairwise(raws))
    if writing and not steady:
        raise InputError(f"{where}: the conversion of {coding.label} has no single inverse over the study's range.")
    wire = Wire(name=name, coding=coding, units=units, raw_range=(min(raws), max(raws)), step=0.0)
    if coding.number.floating or not steady:
        return wire
    first, last = math.ceil(min(raws) - 1e-6), math.floor(max(raws) + 1e-6)
    steps = [abs(wire.decode(round(raw) + side) - wire.decode(round(raw))) for raw in raws for side in (-1, 1)]
    step = max(filter(math.isfinite, steps), default=0.0)
    if writing and first > last:
        raise InputError(
            f"{where}: {coding.label} moves in steps of {step:g}{_after(channel.unit)}, and none lies in the "
            f"study's range, {low:g} to {high:g}. Move the range to a step."
        )
    return attrs.evolve(wire, raw_range=(first, last), step=step)


def _units(device: str, study: str, where: str) -> Linear:
    if device.strip() in ("", "-"):
        return Linear()
    try:
        zero, far = (convert(value, device, study, where=where) for value in (0.0, 2.0**20))
    except InputError as error:
        raise InputError(f'{error} To replace the device\'s unit, give the entry a key: unit = "...".') from error
    return Linear((far - zero) / 2.0**20, zero)


def _after(unit: str) -> str:
    return f" {unit}" if unit else ""


def setpoint_notes(study: Study, wire: Wire[Coding]) -> list[str]:
    """What an actuator's steps do to its settings and its rate."""
    actuator = study.actuators[wire.name]
    step = f"{wire.step:.6g}{_after(actuator.unit)}"
    (low, high), tick = actuator.range, actuator.resolution
    if not wire.step or low == high:
        return []
    notes = []
    ticks = np.round(np.linspace(low, high, 9) / tick) * tick if tick else np.empty(0)
    if not tick or any(wire.rounding(v) > 1e-3 * wire.step for v in [*ticks, *(ticks + tick)] if low <= v <= high):
        notes.append(
            f"{wire.name} is sent in steps of {step}, so the bench gets its settings rounded. To have them chosen "
            f"on those steps, set actuators.{wire.name}.resolution = {wire.step:.9g}."
        )
    if actuator.rate and wire.step > actuator.rate * study.bench.sample_s * (1 + 1e-9):
        notes.append(f"One step of {wire.name}, {step}, is more than its rate allows in one sample: it moves in jumps.")
    return notes


def reading_notes(study: Study, wire: Wire[Coding]) -> list[str]:
    """What a measurand's steps and ends hide."""
    channel, notes = study.channels[wire.name], []
    if wire.step > _COARSE * (channel.range[1] - channel.range[0]):
        notes.append(
            f"{wire.name} is read in steps of {wire.step:.6g}{_after(channel.unit)}. Averaging does not remove "
            "that rounding unless the sensor's noise is larger."
        )
    if wire.units.physical(wire.coding.capacity[1]) < channel.range[1] + wire.step / 2:
        notes.append(f"{wire.coding.label} ends where the range of {wire.name} ends, so a breach may not show.")
    return notes
