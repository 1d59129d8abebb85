"""Remarks for ``kennfeld check``: what is allowed on the bus, but may not work."""

import re

from kennfeld_engines.drivers.can import j1939
from kennfeld_engines.drivers.can.messages import CLASSIC_BYTES, CanMessage
from kennfeld_engines.drivers.can.signals import CanSignal

_PROTECTION_WORDS = re.compile(
    r"counter|cntr|cnt(?![a-z])|ctr(?![a-z])|alive|rolling|z(ä|ae)hler|_bz$|ch(ec)?k_?sum|cksum|chk|crc|_cs$",
    re.IGNORECASE,
)


def sounds_like_protection(signal: CanSignal) -> bool:
    """Whether it is named like a rolling counter or a checksum."""
    return bool(_PROTECTION_WORDS.search(signal.name))


def sending_notes(message: CanMessage, unchosen: tuple[CanSignal, ...]) -> list[str]:
    """What a receiver may not like about a message. ``unchosen`` are its signals that the study does not name."""
    notes = []
    suspects = [signal.name for signal in unchosen if sounds_like_protection(signal)]
    if suspects:
        notes.append(
            f"{message.name} is sent with {' and '.join(suspects)} never changing. A receiver that expects a rolling "
            f"counter or a checksum will reject it. Name them in {message.where}, as counter and checksum."
        )
    blanks = ", ".join(signal.name for signal in unchosen if signal.start_value is None)
    if blanks:
        notes.append(f'{message.name} is sent with {blanks} as "not available". oracle.constants sets them.')
    return notes + _address_notes(message)


def reception_notes(message: CanMessage, max_age_s: float) -> list[str]:
    """Why a message may give no values."""
    notes = []
    if message.cycle_s >= max_age_s:
        cycle_ms = 1000 * message.cycle_s
        notes.append(f"{message.name} comes every {cycle_ms:g} ms and will go stale. Raise max_age_s.")
    if message.length > CLASSIC_BYTES and not message.is_fd:
        notes.append(f"{message.name} has {message.length} bytes. kennfeld does not read J1939's transport protocol.")
    return notes


def _address_notes(message: CanMessage) -> list[str]:
    identifier = message.j1939
    if identifier is None:
        return []
    notes = []
    if message.has_any_source:
        notes.append(
            f"{message.name} is sent from the DBC's placeholder address, {identifier.source:#04x}. "
            f"Set {message.where}.source_address to the one that the receiver obeys."
        )
    if identifier.destination == j1939.NULL_ADDRESS:
        notes.append(
            f"{message.name} is sent to the DBC's placeholder address. Set {message.where}.destination_address."
        )
    return notes
