"""What a channel's ``min`` and ``max`` ask of each cell."""

import attrs

from kennfeld.records.arrays import Floats, floats


@attrs.frozen(eq=False)
class Window:
    """The values that a channel may have in the finished map. The bench does not retreat from them.

    Attributes:
        low: For each cell; minus infinity without a ``min``.
        high: For each cell; infinite without a ``max``.
    """

    low: Floats = attrs.field(converter=floats)
    high: Floats = attrs.field(converter=floats)
