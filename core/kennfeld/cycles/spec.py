"""The study's ``[[cycles]]`` and ``[vehicle]`` tables; ``docs/cycles.md`` explains each key."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import attrs
from attrs.validators import ge, gt, le, optional

MAX_DURATION_S = 86_400


def _falling(_record: object, _field: object, ratios: tuple[float, ...]) -> None:
    if not ratios or ratios[-1] <= 0 or any(low <= high for low, high in pairwise(ratios)):
        raise ValueError("list positive ratios that fall from first gear to top gear, such as [3.8, 2.1, 1.3]")


def _curve(_record: object, _field: object, pairs: tuple[tuple[float, float], ...]) -> None:
    if not pairs or any(first[0] >= second[0] for first, second in pairwise(pairs)):
        raise ValueError("list [speed, torque] pairs by rising speed, such as [[800, 150], [2000, 320]]")


@attrs.frozen(kw_only=True)
class Vehicle:
    """The car that turns a road speed into an engine speed and torque. The defaults are a mid-size diesel."""

    mass_kg: float = attrs.field(default=1470.0, validator=gt(0))
    rotating_mass: float = attrs.field(default=0.03, validator=[ge(0), le(1)])
    drag_coefficient: float = attrs.field(default=0.29, validator=ge(0))
    frontal_area_m2: float = attrs.field(default=2.2, validator=ge(0))
    rolling_resistance: float = attrs.field(default=0.009, validator=[ge(0), le(1)])
    wheel_radius_m: float = attrs.field(default=0.316, validator=[gt(0), le(3)])
    gear_ratios: tuple[float, ...] = attrs.field(default=(3.77, 2.05, 1.32, 0.95, 0.74, 0.62), validator=_falling)
    final_drive: float = attrs.field(default=3.45, validator=gt(0))
    efficiency: float = attrs.field(default=0.92, validator=[gt(0), le(1)])
    accessory_kw: float = attrs.field(default=0.3, validator=ge(0))
    idle_rpm: float = attrs.field(default=800.0, validator=gt(0))
    start_stop: bool = False
    shift: Literal["cycle", "rule"] = "cycle"
    shift_rpm: tuple[float, float] = (1200.0, 2000.0)
    max_rpm: float = attrs.field(default=4200.0, validator=gt(0))
    max_torque_nm: float = attrs.field(default=280.0, validator=gt(0))

    def __attrs_post_init__(self) -> None:
        if not self.idle_rpm <= self.shift_rpm[0] <= self.shift_rpm[1] <= self.max_rpm:
            speeds = ", ".join(f"{rpm:g}" for rpm in (self.idle_rpm, *self.shift_rpm, self.max_rpm))
            raise ValueError(f"idle_rpm, the two shift_rpm and max_rpm must rise in that order, but are {speeds}")


@attrs.frozen(kw_only=True)
class Mean:
    """A limit on the time-weighted mean of a channel, in the channel's own unit."""

    mean: float


@attrs.frozen(kw_only=True)
class PerColumn:
    """A name, or a unit, for each quantity that a cycle file may hold."""

    time: str | None = None
    vehicle_speed: str | None = None
    gear: str | None = None
    grade: str | None = None
    speed: str | None = None
    torque: str | None = None


@attrs.frozen(kw_only=True)
class Normalised:
    """What the percentages of a normalised engine cycle refer to, in the units of the map's axes."""

    speed: tuple[float, float]
    full_load: tuple[tuple[float, float], ...] = attrs.field(validator=_curve)


@attrs.frozen(kw_only=True)
class CycleSpec:
    """One ``[[cycles]]`` table."""

    name: str
    builtin: str | None = None
    file: Path | None = None
    uniform: bool = False
    distance_km: float | None = attrs.field(default=None, validator=optional(gt(0)))
    overrun: Literal["cut-off", "nearest"] = "cut-off"
    interpolate: bool | None = None
    standard: str | None = None
    waive: tuple[str, ...] = ()
    limits: Mapping[str, str | float | Mean] = attrs.field(factory=dict)
    seed: int | None = attrs.field(default=None, validator=optional(ge(0)))
    duration_s: int | None = attrs.field(default=None, validator=optional([ge(120), le(MAX_DURATION_S)]))
    columns: PerColumn = PerColumn()
    units: PerColumn = PerColumn()
    sample_s: float | None = attrs.field(default=None, validator=optional(gt(0)))
    normalised: Normalised | None = None
    data: Mapping[str, Any] = attrs.field(factory=dict)
