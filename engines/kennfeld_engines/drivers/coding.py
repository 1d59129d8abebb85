"""How a device represents a physical value as a raw number."""

import math
from collections.abc import Hashable
from typing import Protocol

import attrs

Interval = tuple[float, float]
UNLIMITED = (-math.inf, math.inf)
_LARGEST_FLOAT = {16: 65504.0, 32: 3.4028234e38, 64: 1.7976931348623157e308}


class Conversion(Protocol):
    """Between raw and physical values. NaN stands for "has no such value"."""

    def physical(self, raw: float) -> float:
        """What a raw number means."""

    def raw(self, physical: float) -> float:
        """The inverse of `physical`, not yet rounded."""


@attrs.frozen
class Linear:
    """``physical = raw * scale + offset``."""

    scale: float = 1.0
    offset: float = 0.0

    def physical(self, raw: float) -> float:
        return raw * self.scale + self.offset

    def raw(self, physical: float) -> float:
        return (physical - self.offset) / self.scale if self.scale else math.nan


@attrs.frozen
class NumberType:
    """An integer or IEEE type of some width."""

    bits: int
    signed: bool = True
    floating: bool = False

    @classmethod
    def named(cls, name: str) -> "NumberType":
        """The type with a name such as ``uint16`` or ``float32``."""
        kind = name.rstrip("0123456789")
        return cls(int(name.removeprefix(kind)), signed=kind != "uint", floating=kind == "float")

    @property
    def span(self) -> Interval:
        """The least and the largest raw number."""
        if self.floating:
            return -_LARGEST_FLOAT[self.bits], _LARGEST_FLOAT[self.bits]
        count = 2**self.bits
        least = -count // 2 if self.signed else 0
        return least, least + count - 1

    @property
    def size(self) -> int:
        """In bytes, for a type of whole bytes."""
        return self.bits // 8

    def __str__(self) -> str:
        if self.floating:
            return f"float{self.bits}"
        return f"int{self.bits}" if self.signed else f"uint{self.bits}"


@attrs.frozen(kw_only=True)
class Coding:
    """One value of a device. Each driver's subclass adds where the value is found.

    Attributes:
        label: How messages name it.
        unit: Of the physical value; empty if the device does not say.
        limits: The physical values that the device's description allows.
        invalid: Intervals of raw numbers that mean "no value".
    """

    label: str
    number: NumberType
    conversion: Conversion = Linear()
    unit: str = ""
    limits: Interval = UNLIMITED
    invalid: tuple[Interval, ...] = ()

    @property
    def footprint(self) -> frozenset[Hashable]:
        """What it occupies. Two values share a part of their footprints only if they overlap."""
        return frozenset([self.label])

    @property
    def capacity(self) -> Interval:
        """The physical values that both the type and the limits allow."""
        ends = [self.conversion.physical(end) for end in self.number.span]
        low, high = UNLIMITED if any(map(math.isnan, ends)) else sorted(ends)
        return max(low, self.limits[0]), min(high, self.limits[1])


@attrs.frozen(kw_only=True)
class Named:
    """A value that a description file names, for when the file's unit needs correcting.

    Attributes:
        name: As in the file.
        unit: Replaces the file's unit.
    """

    name: str
    unit: str | None = None
