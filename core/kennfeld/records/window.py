"""What a channel's ``min`` and ``max`` ask of each cell."""

import attrs
import numpy as np

from kennfeld.records.arrays import ROUNDING, Floats, Ints, floats


@attrs.frozen(eq=False)
class Window:
    """The values that a channel may have in the finished map. The bench does not retreat from them.

    Attributes:
        low: For each cell; minus infinity without a ``min``.
        high: For each cell; infinite without a ``max``.
    """

    low: Floats = attrs.field(converter=floats)
    high: Floats = attrs.field(converter=floats)

    def excess(self, values: Floats, uncertainty: Floats | float = 0.0, cells: Ints | None = None) -> Floats:
        """How far each value, with its uncertainty counted against it, lies outside: zero or less if it is inside.

        ``cells`` has the cell of each value. Without it, there is one value for each cell.
        """
        which = slice(None) if cells is None else cells
        excess = np.maximum(self.low[which] - values, values - self.high[which]) + uncertainty
        return np.where(np.abs(excess) <= ROUNDING * np.abs(values), 0.0, excess)
