"""The usual checksums of CAN messages."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Literal

import attrs

from kennfeld_engines.drivers.base import import_quietly

AlgorithmName = Literal[
    "sum",
    "inverted-sum",
    "xor",
    "crc8-j1850",
    "crc8-j1850-zero",
    "crc8-h2f",
    "crc16-ccitt",
    "autosar-1",
    "autosar-2",
    "autosar-5",
    "j1939",
    "j1939-tsc1",
]
_NIBBLE_BITS = 4


@attrs.frozen(kw_only=True)
class ChecksumInput:
    """What a checksum is computed from.

    Attributes:
        data: The frame's data without the checksum. A byte that it shares with other signals has zeros in its place.
        bits: The checksum's width.
        counter: The frame's rolling counter; zero if it has none.
        data_ids: AUTOSAR's numbers for the message, which are not sent.
    """

    data: bytes
    frame_id: int
    bits: int
    counter: int
    data_ids: tuple[int, ...]


@attrs.frozen(kw_only=True)
class ChecksumAlgorithm:
    """A checksum, and what it asks of its message.

    Attributes:
        compute: Its result is cut to the width of the signal.
        widths: The signal's possible widths in bits.
        data_ids: How many it needs, each of ``data_id_bits``.
        counter_max: The counter's last value, if the algorithm's standard fixes it.
    """

    compute: Callable[[ChecksumInput], int]
    widths: tuple[int, ...]
    data_ids: int = 0
    data_id_bits: int = 16
    counter_max: int | None = None


def _digits(frame: ChecksumInput) -> list[int]:
    """The data as bytes, or as half bytes for a checksum of that width."""
    if frame.bits == _NIBBLE_BITS:
        return [int(digit, 16) for digit in frame.data.hex()]
    return list(frame.data)


def _sum(frame: ChecksumInput) -> int:
    return sum(_digits(frame))


def _inverted_sum(frame: ChecksumInput) -> int:
    return ~_sum(frame)


def _xor(frame: ChecksumInput) -> int:
    return functools.reduce(operator.xor, _digits(frame), 0)


def _crc(data: bytes, *, bits: int, polynomial: int, start: int, final_xor: int) -> int:
    calculator = import_quietly("crccheck.crc").Crc(bits, polynomial, initvalue=start, xor_output=final_xor)
    return int(calculator.calc(data))


_j1850 = functools.partial(_crc, bits=8, polynomial=0x1D, start=0xFF, final_xor=0xFF)
_j1850_zero = functools.partial(_crc, bits=8, polynomial=0x1D, start=0, final_xor=0)
_h2f = functools.partial(_crc, bits=8, polynomial=0x2F, start=0xFF, final_xor=0xFF)
_ccitt = functools.partial(_crc, bits=16, polynomial=0x1021, start=0xFFFF, final_xor=0)


def _autosar_1(frame: ChecksumInput) -> int:
    return _j1850_zero(frame.data_ids[0].to_bytes(2, "little") + frame.data)


def _autosar_2(frame: ChecksumInput) -> int:
    data_id = frame.data_ids[frame.counter % len(frame.data_ids)]
    return _h2f(frame.data + bytes([data_id]))


def _autosar_5(frame: ChecksumInput) -> int:
    return _ccitt(frame.data + frame.data_ids[0].to_bytes(2, "little"))


def _j1939_total(frame: ChecksumInput) -> int:
    return sum(frame.data) + sum(frame.frame_id.to_bytes(4, "big"))


def _j1939(frame: ChecksumInput) -> int:
    total = _j1939_total(frame)
    return total + (total >> 4)


def _j1939_tsc1(frame: ChecksumInput) -> int:
    total = _j1939_total(frame)
    top_two_bits = total >> 6 & 0b11
    return (top_two_bits + (total >> 3) + total) & 0b111


ALGORITHMS: Mapping[AlgorithmName, ChecksumAlgorithm] = {
    "sum": ChecksumAlgorithm(compute=_sum, widths=(4, 8, 16)),
    "inverted-sum": ChecksumAlgorithm(compute=_inverted_sum, widths=(4, 8, 16)),
    "xor": ChecksumAlgorithm(compute=_xor, widths=(4, 8)),
    "crc8-j1850": ChecksumAlgorithm(compute=lambda frame: _j1850(frame.data), widths=(8,)),
    "crc8-j1850-zero": ChecksumAlgorithm(compute=lambda frame: _j1850_zero(frame.data), widths=(8,)),
    "crc8-h2f": ChecksumAlgorithm(compute=lambda frame: _h2f(frame.data), widths=(8,)),
    "crc16-ccitt": ChecksumAlgorithm(compute=lambda frame: _ccitt(frame.data), widths=(16,)),
    "autosar-1": ChecksumAlgorithm(compute=_autosar_1, widths=(8,), data_ids=1, counter_max=14),
    "autosar-2": ChecksumAlgorithm(compute=_autosar_2, widths=(8,), data_ids=16, data_id_bits=8, counter_max=15),
    "autosar-5": ChecksumAlgorithm(compute=_autosar_5, widths=(16,), data_ids=1, counter_max=255),
    "j1939": ChecksumAlgorithm(compute=_j1939, widths=(4,), counter_max=15),
    "j1939-tsc1": ChecksumAlgorithm(compute=_j1939_tsc1, widths=(4,), counter_max=7),
}
