"""A message as it goes over the bus: what the DBC says of it, and what the study adds."""

import math
from collections.abc import Mapping

import attrs
from attrs.validators import ge, le, optional

from kennfeld import InputError
from kennfeld_engines.drivers.can.checksums import AlgorithmName
from kennfeld_engines.drivers.can.dbc_index import MessageText
from kennfeld_engines.drivers.can.j1939 import PLACEHOLDERS, J1939Identifier

CLASSIC_BYTES = 8
FD_BYTES = 64
_EXTENDED_FLAG = 1 << 31
_LAST_STANDARD_ID = (1 << 11) - 1
_LAST_EXTENDED_ID = (1 << 29) - 1
_FORMATS_BY_NUMBER = {"3": "J1939PG", "14": "StandardCAN_FD", "15": "ExtendedCAN_FD"}
"""For a file that gives ``VFrameFormat`` as a plain number."""
_ADDRESS = optional([ge(0), le(255)])


@attrs.frozen(kw_only=True)
class MessageOptions:
    """What a DBC does not say of a message. `CanOracle` explains the keys."""

    counter: str | None = None
    counter_max: int | None = attrs.field(default=None, validator=optional(ge(1)))
    checksum: str | None = None
    algorithm: AlgorithmName | None = None
    data_id: int | tuple[int, ...] | None = None
    j1939: bool | None = None
    source_address: int | None = attrs.field(default=None, validator=_ADDRESS)
    destination_address: int | None = attrs.field(default=None, validator=_ADDRESS)
    bit_rate_switch: bool | None = None


@attrs.frozen(kw_only=True, eq=False)
class CanMessage:
    """One message.

    Attributes:
        length: In bytes.
        cycle_s: How often the DBC says that it comes; zero if it does not say.
        j1939: Its identifier taken apart, if it follows J1939.
    """

    name: str
    frame_id: int
    is_extended: bool
    length: int
    is_fd: bool
    bit_rate_switch: bool
    cycle_s: float
    j1939: J1939Identifier | None
    options: MessageOptions
    text: MessageText

    @property
    def has_any_source(self) -> bool:
        """Whether it is a J1939 message whose source address is left open."""
        return self.j1939 is not None and self.j1939.source in PLACEHOLDERS

    @property
    def where(self) -> str:
        """The study's key for its options."""
        return f"oracle.messages.{self.name}"


def make_message(
    text: MessageText, defaults: Mapping[str, str], options: MessageOptions, j1939: bool | None
) -> CanMessage:
    """A message from its text, the file's attributes, its options, and the study's choice for all messages.

    Raises:
        InputError: Its head line is unsound, or the options do not suit it.
    """
    attributes = {**defaults, **text.attributes}
    frame_id = text.number & ~_EXTENDED_FLAG
    if frame_id > _LAST_EXTENDED_ID or not text.length.isdecimal():
        raise InputError(f"oracle.dbc: {text.name} has an impossible identifier or length. Mend the DBC.")
    is_extended = text.number > _LAST_STANDARD_ID
    choices = (options.j1939, j1939, _is_marked_j1939(text, attributes))
    is_j1939 = is_extended and next(choice for choice in choices if choice is not None)
    identifier = _j1939_identifier(text.name, frame_id, is_j1939, options)
    is_long = int(text.length) > CLASSIC_BYTES
    is_fd = _frame_format(attributes).endswith("CAN_FD") or (is_long and not is_j1939)
    return CanMessage(
        name=text.name,
        frame_id=identifier.frame_id if identifier else frame_id,
        is_extended=is_extended,
        length=int(text.length),
        is_fd=is_fd,
        bit_rate_switch=_bit_rate_switch(text.name, is_fd, attributes, options),
        cycle_s=_cycle_s(attributes),
        j1939=identifier,
        options=options,
        text=text,
    )


def _frame_format(attributes: Mapping[str, str]) -> str:
    value = attributes.get("VFrameFormat", "")
    return _FORMATS_BY_NUMBER.get(value, value)


def _is_marked_j1939(text: MessageText, attributes: Mapping[str, str]) -> bool:
    if _frame_format(attributes) == "J1939PG":
        return True
    has_own_format = "VFrameFormat" in text.attributes
    return attributes.get("ProtocolType", "").upper().startswith("J1939") and not has_own_format


def _j1939_identifier(name: str, frame_id: int, is_j1939: bool, options: MessageOptions) -> J1939Identifier | None:
    given = {"source": options.source_address, "destination": options.destination_address}
    addresses = {key: address for key, address in given.items() if address is not None}
    if not is_j1939:
        if addresses or options.j1939:
            raise InputError(
                f"oracle.messages.{name}: it is not a J1939 message, so it has no addresses. "
                "A J1939 message has a 29-bit identifier; if the DBC does not mark it, set j1939 = true."
            )
        return None
    identifier = J1939Identifier.of(frame_id)
    if "destination" in addresses and not identifier.has_destination:
        raise InputError(f"oracle.messages.{name}.destination_address: this group is always broadcast. Remove it.")
    return attrs.evolve(identifier, **addresses)


def _bit_rate_switch(name: str, is_fd: bool, attributes: Mapping[str, str], options: MessageOptions) -> bool:
    if options.bit_rate_switch is None:
        return is_fd and attributes.get("CANFD_BRS") == "1"
    if options.bit_rate_switch and not is_fd:
        raise InputError(f"oracle.messages.{name}.bit_rate_switch: the DBC does not mark it as CAN FD. Remove it.")
    return options.bit_rate_switch


def _cycle_s(attributes: Mapping[str, str]) -> float:
    try:
        cycle_ms = float(attributes.get("GenMsgCycleTime", 0))
    except ValueError:
        return 0.0
    return cycle_ms / 1000 if 0 < cycle_ms < math.inf else 0.0
