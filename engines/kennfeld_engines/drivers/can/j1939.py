"""What SAE J1939 adds to CAN: the parts of an identifier, and raw numbers that mean "no value"."""

import attrs

PADDING = 0xFF
"""Bits that carry nothing are ones, which a receiver reads as "not available"."""
NULL_ADDRESS = 0xFE
GLOBAL_ADDRESS = 0xFF
PLACEHOLDERS = (NULL_ADDRESS, GLOBAL_ADDRESS)
"""No device owns these addresses. A DBC for any vehicle has them where the real address is not known."""
_FIRST_BROADCAST_FORMAT = 0xF0
_FIRST_RESERVED_BYTE = 0xFB


@attrs.frozen(kw_only=True)
class J1939Identifier:
    """The 29 bits of an identifier. Two that differ only in priority are equal.

    Attributes:
        group: The parameter group number, PGN.
        destination: The global address for a group that is always broadcast.
    """

    priority: int = attrs.field(eq=False)
    group: int
    destination: int
    source: int

    @classmethod
    def of(cls, frame_id: int) -> "J1939Identifier":
        """Take an identifier apart."""
        first, pdu_format, pdu_specific, source = frame_id.to_bytes(4, "big")
        priority, page = divmod(first, 4)
        is_broadcast = pdu_format >= _FIRST_BROADCAST_FORMAT
        group_extension = pdu_specific if is_broadcast else 0
        return cls(
            priority=priority,
            group=int.from_bytes([page, pdu_format, group_extension], "big"),
            destination=GLOBAL_ADDRESS if is_broadcast else pdu_specific,
            source=source,
        )

    @property
    def has_destination(self) -> bool:
        """Whether the group can be sent to one device."""
        pdu_format = self.group.to_bytes(3, "big")[1]
        return pdu_format < _FIRST_BROADCAST_FORMAT

    @property
    def frame_id(self) -> int:
        """The identifier as one number."""
        middle = self.group + self.destination if self.has_destination else self.group
        return self.priority << 26 | middle << 8 | self.source

    def accepts(self, other: "J1939Identifier") -> bool:
        """Whether a frame with the other identifier is the message that this one describes."""
        from_the_source = self.source in (*PLACEHOLDERS, other.source)
        to_anyone = self.destination in PLACEHOLDERS or other.destination == GLOBAL_ADDRESS
        to_the_destination = to_anyone or other.destination == self.destination
        return self.group == other.group and from_the_source and to_the_destination

    def __str__(self) -> str:
        destination = f" to {self.destination:#04x}" if self.has_destination else ""
        return f"source {self.source:#04x}{destination}"


def first_invalid(bits: int) -> int:
    """The least raw number of an unsigned parameter that is no value, but "error", "not available" or reserved."""
    if bits >= 8 and bits % 4 == 0:
        return _FIRST_RESERVED_BYTE << (bits - 8)
    return (1 << bits) - 2


def meaning(raw: int, bits: int) -> str:
    """What a raw number from `first_invalid` on stands for."""
    is_wide = bits >= 8 and bits % 4 == 0
    shift = bits - 8 if is_wide else 0
    below_the_top = ((1 << bits) - 1 - raw) >> shift
    return {0: "not available", 1: "error"}.get(below_the_top, "reserved")
