"""A message's rolling counter and checksum: set in the frames that are sent, checked in those that come."""

import attrs

from kennfeld import InputError
from kennfeld_engines.drivers.can.checksums import ALGORITHMS, ChecksumAlgorithm, ChecksumInput
from kennfeld_engines.drivers.can.dbc import Dbc
from kennfeld_engines.drivers.can.messages import CanMessage
from kennfeld_engines.drivers.can.signals import CanSignal

_WHOLE_BYTE = 0xFF


@attrs.frozen(kw_only=True)
class RollingCounter:
    """A signal that goes through ``counts``, one for each frame, and then starts again."""

    signal: CanSignal
    counts: range

    def count_after(self, frames: int) -> int:
        """The count of the frame that follows so many others."""
        return self.counts[frames % len(self.counts)]


@attrs.frozen(kw_only=True)
class Checksum:
    """A signal that is computed from the rest of its frame."""

    signal: CanSignal
    algorithm: ChecksumAlgorithm
    data_ids: tuple[int, ...]

    def of(self, data: bytes, frame_id: int, counter: int) -> int:
        """The raw number that belongs to a frame's data."""
        covered = self._covered_bytes(data)
        bits = self.signal.number.bits
        frame = ChecksumInput(data=covered, frame_id=frame_id, bits=bits, counter=counter, data_ids=self.data_ids)
        return self.algorithm.compute(frame) % (1 << bits)

    def _covered_bytes(self, data: bytes) -> bytes:
        cleared = self.signal.pack(0, data)
        own_bits = self.signal.mask.to_bytes(len(data), "little")
        pairs = zip(cleared, own_bits, strict=True)
        return bytes(byte for byte, own in pairs if own != _WHOLE_BYTE)


@attrs.frozen(kw_only=True)
class Protection:
    """What guards a message against being stuck or damaged. It may be nothing."""

    counter: RollingCounter | None
    checksum: Checksum | None

    @property
    def signals(self) -> list[CanSignal]:
        """Those that it fills in."""
        return [part.signal for part in (self.counter, self.checksum) if part]

    def apply(self, data: bytes, frame_id: int, frames_before: int) -> bytes:
        """The data with its counter and its checksum."""
        if self.counter:
            count = self.counter.count_after(frames_before)
            data = self.counter.signal.pack(count, data)
        if self.checksum:
            checksum = self.checksum.of(data, frame_id, self.count_in(data))
            data = self.checksum.signal.pack(checksum, data)
        return data

    def count_in(self, data: bytes) -> int:
        """A frame's counter; zero if there is none."""
        return int(self.counter.signal.unpack(data)) if self.counter else 0

    def has_right_checksum(self, data: bytes, frame_id: int) -> bool:
        """True also if there is none."""
        if self.checksum is None:
            return True
        expected = self.checksum.of(data, frame_id, self.count_in(data))
        return self.checksum.signal.unpack(data) == expected


def protection_of(message: CanMessage, dbc: Dbc) -> Protection:
    """As the message's options say. Raises InputError if they do not suit it."""
    checksum = _checksum(message, dbc)
    standard_max = checksum.algorithm.counter_max if checksum else None
    counter = _counter(message, dbc, standard_max)
    if counter and checksum and counter.signal == checksum.signal:
        raise InputError(f"{message.where}: the counter and the checksum are one signal. Name two.")
    return Protection(counter=counter, checksum=checksum)


def _counter(message: CanMessage, dbc: Dbc, standard_max: int | None) -> RollingCounter | None:
    options = message.options
    where = f"{message.where}.counter"
    if options.counter is None:
        if options.counter_max or standard_max:
            raise InputError(f"{where}: missing. Name the signal of the rolling counter.")
        return None
    signal = _plain_signal(message, dbc, options.counter, where)
    raw_limits = [signal.conversion.raw(limit) for limit in signal.capacity]
    first, declared_max = sorted(map(round, raw_limits))
    last = options.counter_max or standard_max or declared_max
    if not 0 <= first < last <= signal.number.span[1]:
        raise InputError(f"{where}: {signal.label} ({signal.number}) cannot count from {first} to {last}.")
    return RollingCounter(signal=signal, counts=range(first, last + 1))


def _checksum(message: CanMessage, dbc: Dbc) -> Checksum | None:
    options = message.options
    where = f"{message.where}.checksum"
    if options.checksum is None:
        if options.algorithm or options.data_id is not None:
            raise InputError(f"{where}: missing. Name the signal of the checksum.")
        return None
    if options.algorithm is None:
        raise InputError(f"{message.where}.algorithm: missing. Choose from {', '.join(ALGORITHMS)}.")
    signal = _plain_signal(message, dbc, options.checksum, where)
    algorithm = ALGORITHMS[options.algorithm]
    if signal.number.bits not in algorithm.widths:
        widths = " or ".join(map(str, algorithm.widths))
        raise InputError(
            f"{where}: {signal.label} has {signal.number.bits} bits, but {options.algorithm} has {widths}."
        )
    return Checksum(signal=signal, algorithm=algorithm, data_ids=_data_ids(message, algorithm))


def _data_ids(message: CanMessage, algorithm: ChecksumAlgorithm) -> tuple[int, ...]:
    given = message.options.data_id
    data_ids = (given,) if isinstance(given, int) else given or ()
    allowed = range(1 << algorithm.data_id_bits)
    if len(data_ids) != algorithm.data_ids or not all(data_id in allowed for data_id in data_ids):
        needed = f"{algorithm.data_ids}, from 0 to {allowed[-1]}" if algorithm.data_ids else "none"
        raise InputError(f"{message.where}.data_id: {message.options.algorithm} takes {needed}.")
    return data_ids


def _plain_signal(message: CanMessage, dbc: Dbc, name: str, where: str) -> CanSignal:
    signal = dbc.signal_in(message, name, where)
    if signal.selectors or signal.number.signed or signal.number.floating:
        raise InputError(f"{where}: {signal.label} must be an unsigned integer that is in every frame of its message.")
    return signal
