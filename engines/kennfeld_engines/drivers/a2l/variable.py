"""A value, or a whole curve or map, in an ECU's memory."""

import math
from collections.abc import Hashable

import attrs

from kennfeld_engines.drivers.a2l.layout import CountReader, RecordLayout, Shape, values_before
from kennfeld_engines.drivers.memory import Cell


@attrs.frozen(kw_only=True, cache_hash=True)
class Variable(Cell):
    """As a `Cell`, it is its first value in a record whose axes are full.

    Attributes:
        record_address: Where its record starts.
        index: The element that is meant; None for every value of the record.
    """

    layout: RecordLayout
    record_address: int
    index: Shape | None

    @property
    def is_filled(self) -> bool:
        """Whether writing it means filling a curve, a map or an array with one value."""
        return self.index is None

    @property
    def footprint(self) -> frozenset[Hashable]:
        if not self.is_filled:
            return super().footprint
        addresses = range(self.record_address, self.record_address + self.layout.full_size())
        return frozenset((self.space, address, bit) for address in addresses for bit in range(8))

    def locate(self, read_count: CountReader) -> range:
        """The address of each of its values in this ECU.

        Raises:
            ValueError: The counts of points that the ECU holds do not fit.
        """
        start, shape = self.layout.find_values(self.record_address, read_count)
        if self.index is None:
            return range(start, start + self.size * math.prod(shape), self.size)
        if any(at >= size for at, size in zip(self.index, shape, strict=False)):
            raise ValueError(f"lies outside the {' x '.join(map(str, shape))} points in use")
        start += self.size * values_before(self.index, shape, self.layout.values.order)
        return range(start, start + self.size, self.size)
