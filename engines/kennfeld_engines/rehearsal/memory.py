"""A link's share of the bench as a piece of memory, which Modbus and XCP serve."""

import math
import struct

import attrs

from kennfeld_engines.rehearsal.plant import Plant
from kennfeld_engines.rehearsal.share import Share

SETPOINTS, HEARTBEAT, VALUES = 0, 2000, 4000
"""Byte addresses. Setpoints and values are float32, the heartbeat is uint16."""


@attrs.frozen
class Memory:
    """A share as bytes at addresses, in the byte ``order`` of `struct`. A wrong address raises LookupError."""

    plant: Plant
    share: Share
    order: str
    _heartbeat: bytearray = attrs.field(factory=lambda: bytearray(2), init=False)

    def read(self, address: int, size: int) -> bytes:
        """Bytes of the setpoints, the heartbeat or the values."""
        with self.plant.lock:
            start, data = self._area(address)
        offset = address - start
        if offset + size > len(data):
            raise LookupError(address)
        return data[offset : offset + size]

    def write(self, address: int, data: bytes) -> None:
        """Whole, finite setpoints, or the heartbeat."""
        if (address, len(data)) == (HEARTBEAT, 2):
            self._heartbeat[:] = data
            if any(data):  # Zero is how it was found: putting that back is no sign of life.
                self.plant.beat(self.share)
            return
        names = self.share.sets[(address - SETPOINTS) // 4 :][: len(data) // 4]
        if address % 4 or len(data) != 4 * len(names):
            raise LookupError(address)
        values = struct.unpack(f"{self.order}{len(names)}f", data)
        if not all(map(math.isfinite, values)):
            raise LookupError(address)
        self.plant.set(dict(zip(names, values, strict=True)))

    def _area(self, address: int) -> tuple[int, bytes]:
        """The start and the bytes of the area that an address lies in."""
        if address >= VALUES:
            return VALUES, self._pack([self.plant.values[name] for name in self.share.reads])
        if address >= HEARTBEAT:
            return HEARTBEAT, bytes(self._heartbeat)
        return SETPOINTS, self._pack([self.plant.setpoints[name] for name in self.share.sets])

    def _pack(self, values: list[float]) -> bytes:
        return struct.pack(f"{self.order}{len(values)}f", *values)
