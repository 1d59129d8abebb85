"""One signal of a DBC. cantools parses it and packs its bits, as if it were alone in its message."""

import re
from collections.abc import Mapping
from typing import Any

import attrs

from kennfeld_engines.drivers.base import import_quietly
from kennfeld_engines.drivers.can import j1939
from kennfeld_engines.drivers.can.dbc_index import SignalText
from kennfeld_engines.drivers.can.messages import FD_BYTES, CanMessage
from kennfeld_engines.drivers.can.value_tables import means_no_value
from kennfeld_engines.drivers.coding import UNLIMITED, Coding, Interval, Linear, NumberType

_ALIAS = "Value"
_UP_TO_THE_UNIT = re.compile(r'[^"]*"(\\"(?=.*")|[^"])*"')
_FLOAT_BITS = (32, 64)
_MOST_BITS = 64


@attrs.frozen(kw_only=True, eq=False)
class Selector:
    """The raw numbers of a multiplexer under which a signal is present."""

    multiplexer: "CanSignal"
    ranges: tuple[range, ...]

    def holds(self, raw: float) -> bool:
        """Whether the signal is present when the multiplexer has this raw number."""
        return any(int(raw) in span for span in self.ranges)


@attrs.frozen(kw_only=True, cache_hash=True)
class CanSignal(Coding):
    """A signal and its place in a message.

    Attributes:
        mask: Its bits, in a frame's data taken as one number with the first byte lowest.
        selectors: The multiplexers that it depends on, the outermost first.
        start_value: The raw number that the DBC gives it before anyone sets it.
        texts: Its value table.
    """

    name: str
    message: CanMessage
    mask: int
    selectors: tuple[Selector, ...] = attrs.field(eq=False)
    start_value: float | None = attrs.field(eq=False)
    texts: Mapping[int, str] = attrs.field(eq=False)
    codec: Any = attrs.field(eq=False, repr=False)

    @property
    def multiplexers(self) -> list["CanSignal"]:
        """The signals that say whether it is in a frame."""
        return [selector.multiplexer for selector in self.selectors]

    @property
    def bytes_needed(self) -> int:
        """The length of the shortest frame that holds it."""
        return (self.mask.bit_length() + 7) // 8

    @property
    def has_j1939_marks(self) -> bool:
        """Whether its highest raw numbers mean "error" and "not available"."""
        is_unsigned = not (self.number.signed or self.number.floating)
        return self.message.j1939 is not None and is_unsigned and self.number.bits > 1

    def unpack(self, data: bytes) -> float:
        """Its raw number in a frame's data, which must be long enough."""
        values = self.codec.decode(data.ljust(FD_BYTES, b"\0"), decode_choices=False, scaling=False)
        raw: float = values[_ALIAS]
        return raw

    def pack(self, raw: float, data: bytes) -> bytes:
        """The data with a raw number in the signal's place."""
        number = raw if self.number.floating else round(raw)
        own_bits = int.from_bytes(self.codec.encode({_ALIAS: number}, scaling=False, strict=False), "little")
        other_bits = int.from_bytes(data, "little") & ~self.mask
        return (own_bits | other_bits).to_bytes(len(data), "little")

    def is_invalid(self, raw: float) -> bool:
        """Whether a raw number means "no value"."""
        return any(low <= raw <= high for low, high in self.invalid)

    def meaning(self, raw: int) -> str:
        """What an invalid raw number stands for."""
        if raw in self.texts:
            return self.texts[raw]
        if self.has_j1939_marks and raw >= j1939.first_invalid(self.number.bits):
            return j1939.meaning(raw, self.number.bits)
        return "no value"


def make_signal(text: SignalText, message: CanMessage, selectors: tuple[Selector, ...]) -> CanSignal:
    """Parse a signal. Raises ValueError with the flaw, as the end of a sentence about the signal."""
    codec = _parse_alone(text)
    parsed = codec.signals[0]
    _check_possible(parsed)
    has_limits = parsed.minimum is not None and parsed.maximum is not None
    signal = CanSignal(
        label=f"{message.name}.{text.name}",
        number=NumberType(parsed.length, parsed.is_signed, parsed.is_float),
        conversion=Linear(parsed.scale, parsed.offset),
        unit=parsed.unit or "",
        limits=(parsed.minimum, parsed.maximum) if has_limits else UNLIMITED,
        name=text.name,
        message=message,
        mask=_mask(codec),
        selectors=selectors,
        start_value=_start_value(text),
        texts={raw: str(meaning) for raw, meaning in (parsed.choices or {}).items()},
        codec=codec,
    )
    return attrs.evolve(signal, invalid=_invalid(signal))


def without_j1939_marks(signal: CanSignal) -> CanSignal:
    """A signal to send, with limits that keep a setpoint from being read as "error" or "not available"."""
    if not signal.has_j1939_marks:
        return signal
    last_valid = j1939.first_invalid(signal.number.bits) - 1
    low, high = sorted([signal.conversion.physical(0), signal.conversion.physical(last_valid)])
    declared_low, declared_high = signal.limits
    return attrs.evolve(signal, limits=(max(low, declared_low), min(high, declared_high)))


def _parse_alone(text: SignalText) -> Any:
    """The description by cantools of a message of full length with this signal only."""
    layout = _UP_TO_THE_UNIT.match(text.layout)
    lines = [
        'VERSION ""',
        f"BO_ 1 Alone: {FD_BYTES} Node",
        f" SG_ {_ALIAS} {layout[0] if layout else text.layout} Node",
    ]
    for keyword in ("VAL_", "SIG_VALTYPE_"):
        if keyword in text.statements:
            lines.append(f"{keyword} 1 {_ALIAS} {text.statements[keyword]};")
    try:
        database = import_quietly("cantools.database").load_string("\n".join(lines), "dbc")
    except Exception as error:  # cantools passes on whatever its parser raises.
        cause = " ".join(str(error).split())[:300]
        raise ValueError(f"cannot be read ({cause})") from error
    return database.messages[0]


def _check_possible(parsed: Any) -> None:
    is_odd_float = parsed.is_float and parsed.length not in _FLOAT_BITS
    if not parsed.scale or not 1 <= parsed.length <= _MOST_BITS or is_odd_float:
        raise ValueError("has a factor or a length that is impossible")


def _mask(codec: Any) -> int:
    """With padding, cantools sets every bit that is not the signal's."""
    padded = codec.encode({_ALIAS: 0}, scaling=False, padding=True, strict=False)
    return int.from_bytes(bytes(byte ^ 0xFF for byte in padded), "little")


def _start_value(text: SignalText) -> float | None:
    try:
        return float(text.attributes["GenSigStartValue"])
    except (KeyError, ValueError):
        return None


def _invalid(signal: CanSignal) -> tuple[Interval, ...]:
    marks: list[Interval] = [(raw, raw) for raw, text in signal.texts.items() if means_no_value(text)]
    if signal.has_j1939_marks:
        marks.append((j1939.first_invalid(signal.number.bits), signal.number.span[1]))
    return tuple(marks)
