"""What the drivers share: their ``write`` and ``read`` tables, the heartbeat, and notes for the user."""

import abc
import difflib
import importlib
import importlib.util
import ipaddress
import itertools
import logging
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from types import ModuleType
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import attrs
from attrs.validators import ge, gt

from kennfeld import InputError, OracleInfo, Study, hookimpl
from kennfeld_engines.drivers.coding import Coding, Named
from kennfeld_engines.drivers.wire import (
    NEGLIGIBLE_STEPS,
    RAW_SLACK,
    Wire,
    make_wire,
    reading_notes,
    rounding_notes,
    setpoint_notes,
)

C = TypeVar("C", bound=Coding)
T = TypeVar("T")
LOOPBACK = "127.0.0.1"
_LAST_BEAT = 32767


def require(extra: str, *modules: str) -> None:
    """Make sure that an extra is installed, without importing it."""
    if not all(map(importlib.util.find_spec, modules)):
        raise InputError(f'oracle.plugin: "{extra}" needs an extra. In the checkout, run: pip install ".[{extra}]"')


def import_quietly(module: str) -> ModuleType:
    """Import a client library, and keep it from printing the faults that the driver reports itself."""
    logger = logging.getLogger(module.partition(".")[0])
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return importlib.import_module(module)


def similar(word: str, names: Iterable[str]) -> str:
    """The end of a message about an unknown name, where there may be too many to list."""
    by_lower = {name.lower(): name for name in names}
    near = [f'"{by_lower[name]}"' for name in difflib.get_close_matches(word.lower(), by_lower, n=3)]
    return f"Did you mean {' or '.join(near)}?" if near else "Check the spelling."


def attempt(faults: list[str], step: Callable[..., T], *args: Any, **kwargs: Any) -> T | None:
    """The step's result, or None with its faults added to ``faults``."""
    try:
        return step(*args, **kwargs)
    except InputError as error:
        faults.extend(error.faults)
        return None


@attrs.frozen(kw_only=True)
class Constant(Generic[C]):
    """A value of the device that is held fixed during a run, such as an override switch.

    Attributes:
        key: Its key in the ``constants`` table.
        raw: The raw number to write.
    """

    key: str
    coding: C
    raw: float


def make_constant(key: str, coding: C, value: float) -> Constant[C]:
    """A constant from its physical value. Raises InputError if the device cannot hold that value."""
    where = f"oracle.constants.{key}"
    least, most = coding.capacity
    raw = coding.conversion.raw(value)
    if not least <= value <= most or not math.isfinite(raw):
        raise InputError(f"{where}: {coding.label} holds {least:g} to {most:g}, not {value:g}. Correct the value.")
    if coding.number.floating:
        return Constant(key=key, coding=coding, raw=raw)
    if abs(raw - round(raw)) > NEGLIGIBLE_STEPS:
        nearest = coding.conversion.physical(round(raw))
        raise InputError(f"{where}: {coding.label} cannot hold {value:g}. The nearest value is {nearest:.9g}.")
    return Constant(key=key, coding=coding, raw=round(raw))


@attrs.frozen(kw_only=True)
class Wiring(Generic[C]):
    """A driver's tables, resolved against the study.

    Attributes:
        beats: The heartbeat's raw numbers, one for each write, without end.
    """

    study: Study
    writes: list[Wire[C]]
    reads: list[Wire[C]]
    constants: list[Constant[C]]
    heartbeat: C | None
    beats: Iterator[int]


@attrs.define(kw_only=True, eq=False)
class Driver(abc.ABC, Generic[C]):
    """An oracle whose channels are values of a device. A subclass says how to find, write and read them."""

    libraries: ClassVar[tuple[str, ...]] = ()
    """The modules that `prepare_oracle` imports."""

    _wiring: Wiring[C] | None = attrs.field(default=None, init=False, repr=False)

    @abc.abstractmethod
    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        """Check the installation and read local files. Returns the entries to write and read, and the heartbeat's."""

    @abc.abstractmethod
    def locate(self, entry: Any, where: str, *, writing: bool) -> C:
        """The device's value that an entry means. Raises InputError if there is none, or it does not suit."""

    def constant_entries(self) -> Mapping[str, tuple[Any, float]]:
        """Each key of the ``constants`` table to an entry for `locate`, and its physical value."""
        return {}

    def describe(self) -> OracleInfo:
        """The `OracleInfo`, but for the channels."""
        return OracleInfo()

    def own_notes(self) -> list[str]:
        """Remarks that only this kind of driver has."""
        return []

    @property
    def wiring(self) -> Wiring[C]:
        """The tables as last resolved."""
        if self._wiring is None:
            raise RuntimeError("describe_oracle or open_oracle must be called first")
        return self._wiring

    def wire(self, study: Study) -> None:
        """Resolve the tables, unless that is done: a reconnection must not depend on files."""
        if self._wiring is None:
            self.describe_oracle(study)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        write, read, beat = self.prepare(study)
        faults: list[str] = []
        writes = [attempt(faults, self._join, study, *item, writing=True) for item in write.items()]
        reads = [attempt(faults, self._join, study, *item, writing=False) for item in read.items()]
        heartbeat = None if beat is None else attempt(faults, self.locate, beat, "oracle.heartbeat", writing=True)
        beats = attempt(faults, _beats, heartbeat) if heartbeat else None
        constants = [attempt(faults, self._constant, key, *item) for key, item in self.constant_entries().items()]
        self._wiring = wiring = Wiring(
            study=study,
            writes=[wire for wire in writes if wire],
            reads=[wire for wire in reads if wire],
            constants=[constant for constant in constants if constant],
            heartbeat=heartbeat,
            beats=itertools.cycle(beats or ()),
        )
        faults += _overlaps(wiring)
        info = attempt(faults, self.describe)
        if faults or info is None:
            raise InputError(*faults)
        return attrs.evolve(info, actuators=tuple(write), measurands=tuple(read))

    @hookimpl
    def prepare_oracle(self) -> None:
        for module in self.libraries:
            import_quietly(module)

    @hookimpl
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        wiring = self.wiring
        notes = []
        if settings is not None:
            for wire in wiring.writes:
                notes += rounding_notes(wire, settings.get(wire.name, ()))
            return notes
        for wire in wiring.writes:
            notes += setpoint_notes(wiring.study, wire)
        for wire in wiring.reads:
            if wire.name in wiring.study.measurands:
                notes += reading_notes(wiring.study, wire)
        return notes + self.own_notes()

    def _constant(self, key: str, entry: Any, value: float) -> Constant[C]:
        return make_constant(key, self.locate(entry, f"oracle.constants.{key}", writing=True), value)

    def _join(self, study: Study, name: str, entry: Any, *, writing: bool) -> Wire[C]:
        where = f"oracle.{'write' if writing else 'read'}.{name}"
        known = study.actuators if writing else study.channels
        if name not in known:
            kind = "an actuator" if writing else "a channel"
            raise InputError(f"{where}: not {kind} of the study. {similar(name, known)}")
        coding = self.locate(entry, where, writing=writing)
        if isinstance(entry, Named) and entry.unit is not None:
            coding = attrs.evolve(coding, unit=entry.unit)
        return make_wire(study, name, coding, where=where, writing=writing)


@attrs.define(kw_only=True, eq=False)
class HardwareDriver(Driver[C]):
    """A driver that can move a real engine."""

    timeout_s: float = attrs.field(default=2.0, validator=gt(0))
    time_scale: float = attrs.field(default=1.0, validator=ge(1))
    predicted: bool = False

    @abc.abstractmethod
    def peer_host(self) -> str | None:
        """The computer that the driver connects to; None if it uses no network."""

    def describe(self) -> OracleInfo:
        if self.time_scale != 1 and not _is_loopback(self.peer_host()):
            raise InputError(
                f"oracle.time_scale: {self.time_scale:g} would ramp a real engine that many times too fast. "
                "It is for a rehearsal on loopback only. Remove it."
            )
        return OracleInfo(hardware=True, time_scale=self.time_scale, predicted=self.predicted)

    def own_notes(self) -> list[str]:
        if self.wiring.writes and not self.wiring.heartbeat:
            return ["No heartbeat is set, so the bench cannot notice that kennfeld has died."]
        return []


def entry_name(entry: str | Named) -> str:
    """The name in an entry, which may be the name alone."""
    return entry if isinstance(entry, str) else entry.name


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _beats(coding: Coding) -> range:
    """The raw numbers that a heartbeat counts through."""
    ends = [coding.conversion.raw(end) for end in coding.capacity]
    if any(map(math.isnan, ends)):
        ends = list(coding.number.span)
    low, high = sorted(min(max(end, 0), _LAST_BEAT) for end in ends)
    beats = range(math.ceil(low - RAW_SLACK), math.floor(high + RAW_SLACK) + 1)
    if len(beats) < 2:
        raise InputError(f"oracle.heartbeat: {coding.label} cannot hold two counts from 0 to {_LAST_BEAT}. Widen it.")
    return beats[1:] if len(beats) > 2 else beats  # A device starts at zero, so the first beat is a change.


class _Use(NamedTuple):
    """An entry of a driver's table, and what it occupies in the device."""

    key: str
    channel: str | None
    label: str
    footprint: frozenset[Hashable]

    def clashes_with(self, later: "_Use") -> bool:
        """One value may be read twice, and an actuator's setpoint may be read as its position."""
        may_be_the_same = self.key.startswith("read.") or (self.channel is not None and self.channel == later.channel)
        if may_be_the_same and self.footprint == later.footprint:
            return False
        return not self.footprint.isdisjoint(later.footprint)


def _uses(wiring: Wiring[Any]) -> Iterator[_Use]:
    for wire in wiring.writes:
        yield _Use(f"write.{wire.name}", wire.name, wire.coding.label, wire.coding.footprint)
    if wiring.heartbeat:
        yield _Use("heartbeat", None, wiring.heartbeat.label, wiring.heartbeat.footprint)
    for constant in wiring.constants:
        yield _Use(f"constants.{constant.key}", None, constant.coding.label, constant.coding.footprint)
    for wire in wiring.reads:
        yield _Use(f"read.{wire.name}", wire.name, wire.coding.label, wire.coding.footprint)


def _overlaps(wiring: Wiring[Any]) -> list[str]:
    """A slip of one address would put a value under the wrong name, or send it to the wrong actuator."""
    return [
        f"oracle.{later.key}: {later.label} overlaps {use.label} of {use.key}. Give each its own."
        for use, later in itertools.combinations(_uses(wiring), 2)
        if use.clashes_with(later)
    ]
