"""The frames that kennfeld sends: which there are, and what fills the places that are no setpoints."""

import itertools
from collections.abc import Collection, Mapping

import attrs

from kennfeld import InputError
from kennfeld_engines.drivers.can import j1939
from kennfeld_engines.drivers.can.dbc import Dbc
from kennfeld_engines.drivers.can.messages import CLASSIC_BYTES, FD_BYTES, CanMessage
from kennfeld_engines.drivers.can.notes import sounds_like_protection
from kennfeld_engines.drivers.can.protection import Protection, protection_of
from kennfeld_engines.drivers.can.signals import CanSignal


@attrs.frozen(kw_only=True, eq=False)
class OutgoingFrame:
    """A message, or one page of a multiplexed message.

    Attributes:
        resting: Its data with every signal that never changes.
        changing: The setpoints and the heartbeat in it.
        unchosen: The signals that the study says nothing about.
    """

    message: CanMessage
    protection: Protection
    resting: bytes
    changing: tuple[CanSignal, ...]
    unchosen: tuple[CanSignal, ...]

    def data(self, raw: Mapping[str, float]) -> bytes:
        """Its data, given raw numbers by the signals' labels. The counter and the checksum come later."""
        data = self.resting
        for signal in self.changing:
            data = signal.pack(raw[signal.label], data)
        return data

    def carries(self, signal: CanSignal | None) -> bool:
        """Whether a setpoint or the heartbeat is in it."""
        return signal is not None and any(own.label == signal.label for own in self.changing)


class FramePlanner:
    """Works out the frames of one message. Methods raise InputError.

    Args:
        changing: The labels of the setpoints and the heartbeat.
        constants: The raw numbers of the signals that the study holds fixed.
    """

    def __init__(
        self, message: CanMessage, dbc: Dbc, changing: Collection[str], constants: Mapping[CanSignal, float]
    ) -> None:
        self._message = message
        self._signals = dbc.all_signals(message)
        self._protection = protection_of(message, dbc)
        self._changing = [signal for signal in self._signals if signal.label in changing]
        self._constants = {signal: constants[signal] for signal in self._signals if signal in constants}

    def frames(self) -> list[OutgoingFrame]:
        """As few as carry every signal that the study names."""
        self._check_length()
        self._check_single_use()
        named = [*self._changing, *self._constants]
        pages: list[dict[CanSignal, float]] = []
        for signal in sorted(named, key=lambda signal: len(signal.selectors), reverse=True):
            if not any(signal in page for page in pages):
                pages.append(self._page_with(signal))
        return [self._frame(page) for page in pages]

    def _check_length(self) -> None:
        message = self._message
        if message.length > (FD_BYTES if message.is_fd else CLASSIC_BYTES):
            raise InputError(
                f"oracle.dbc: {message.name} has {message.length} bytes, which need a transport protocol. "
                "kennfeld sends single frames only."
            )

    def _check_single_use(self) -> None:
        multiplexers = _multiplexers_of(self._signals)
        for signal in (*self._changing, *self._constants):
            if signal in self._protection.signals:
                raise InputError(f"{self._message.where}: {signal.label} is also written. Remove one of the two.")
        for signal in self._changing:
            if signal in self._constants:
                raise InputError(f"oracle.constants: {signal.label} is already written. Remove one of the two.")
            if signal in multiplexers:
                raise InputError(f"oracle.write: {signal.label} is a multiplexer, which kennfeld sets by itself.")

    def _page_with(self, wanted: CanSignal) -> dict[CanSignal, float]:
        """The raw number of each signal in a frame that holds the wanted one."""
        selection = self._selection(wanted)
        page: dict[CanSignal, float] = {}
        faults = []
        for signal in self._signals:
            if not _is_selected(signal, page):
                continue
            raw = selection.get(signal, self._resting_value(signal))
            if raw is None:
                faults.append(_no_value_fault(signal))
            page[signal] = raw or 0
        if faults:
            raise InputError(*faults)
        return page

    def _selection(self, signal: CanSignal) -> dict[CanSignal, float]:
        """The multiplexers' raw numbers that make a signal present."""
        selection: dict[CanSignal, float] = {}
        for selector in signal.selectors:
            multiplexer = selector.multiplexer
            raw = self._constants.get(multiplexer, selector.ranges[0].start)
            if not selector.holds(raw) or raw > multiplexer.number.span[1]:
                raise InputError(
                    f"oracle.constants: {multiplexer.label} = {raw:g} does not select {signal.label}. "
                    "Leave the multiplexer to kennfeld."
                )
            selection[multiplexer] = raw
        return selection

    def _resting_value(self, signal: CanSignal) -> float | None:
        if signal in self._constants:
            return self._constants[signal]
        if signal in self._changing or signal in self._protection.signals:
            return 0
        low, high = signal.number.span
        if signal.start_value is not None and low <= signal.start_value <= high:
            return signal.start_value
        return high if signal.has_j1939_marks else None

    def _frame(self, page: Mapping[CanSignal, float]) -> OutgoingFrame:
        self._check_layout(page)
        padding = j1939.PADDING if self._message.j1939 else 0
        data = bytes([padding] * self._message.length)
        for signal, raw in page.items():
            data = signal.pack(raw, data)
        chosen = _multiplexers_of(page).union(self._changing, self._constants, self._protection.signals)
        return OutgoingFrame(
            message=self._message,
            protection=self._protection,
            resting=data,
            changing=tuple(signal for signal in page if signal in self._changing),
            unchosen=tuple(signal for signal in page if signal not in chosen),
        )

    def _check_layout(self, signals: Collection[CanSignal]) -> None:
        start = f"oracle.dbc: {self._message.name} cannot be sent"
        for signal in signals:
            if signal.bytes_needed > self._message.length:
                raise InputError(
                    f"{start}: {signal.name} does not fit in its {self._message.length} bytes. Mend the DBC."
                )
        for one, other in itertools.combinations(signals, 2):
            if one.mask & other.mask:
                raise InputError(f"{start}: {one.name} and {other.name} overlap. Mend the DBC.")


def plan_frames(dbc: Dbc, changing: list[CanSignal], constants: Mapping[str, float | str]) -> list[OutgoingFrame]:
    """The frames that carry the setpoints, the heartbeat and the study's ``constants``.

    Raises:
        InputError: With the faults of all constants, or else of all messages.
    """
    held = _resolve_constants(dbc, constants)
    messages = dict.fromkeys(signal.message for signal in (*changing, *held))
    labels = [signal.label for signal in changing]
    faults: list[str] = []
    frames: list[OutgoingFrame] = []
    for message in messages:
        try:
            frames += FramePlanner(message, dbc, labels, held).frames()
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return frames


def _resolve_constants(dbc: Dbc, constants: Mapping[str, float | str]) -> dict[CanSignal, float]:
    faults: list[str] = []
    held: dict[CanSignal, float] = {}
    for name, value in constants.items():
        where = f"oracle.constants.{name}"
        try:
            signal = dbc.signal(name, where)
            held[signal] = (
                _raw_of_text(signal, value, where) if isinstance(value, str) else _raw_of(signal, value, where)
            )
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return held


def _raw_of(signal: CanSignal, value: float, where: str) -> float:
    low, high = signal.capacity
    if not low <= value <= high:
        raise InputError(f"{where}: {signal.label} holds {low:g} to {high:g}, not {value:g}.")
    raw = signal.conversion.raw(value)
    return raw if signal.number.floating else round(raw)


def _raw_of_text(signal: CanSignal, wanted: str, where: str) -> float:
    low, high = signal.number.span
    for raw, text in signal.texts.items():
        if text == wanted and low <= raw <= high:
            return raw
    texts = ", ".join(f'"{text}"' for text in signal.texts.values()) or "none"
    raise InputError(f'{where}: the value table of {signal.label} has no "{wanted}". It has: {texts}.')


def _multiplexers_of(signals: Collection[CanSignal]) -> set[CanSignal]:
    return {multiplexer for signal in signals for multiplexer in signal.multiplexers}


def _is_selected(signal: CanSignal, page: Mapping[CanSignal, float]) -> bool:
    for selector in signal.selectors:
        raw = page.get(selector.multiplexer)
        if raw is None or not selector.holds(raw):
            return False
    return True


def _no_value_fault(signal: CanSignal) -> str:
    message = signal.message
    fault = (
        f"oracle.constants: {message.name} also carries {signal.name}, which has no start value "
        f'in the DBC. Say what to send, as in constants = {{ "{signal.name}" = 0 }}.'
    )
    if sounds_like_protection(signal):
        return f"{fault} A rolling counter or a checksum is named in {message.where} instead."
    return fault
