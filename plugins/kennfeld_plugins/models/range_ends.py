"""The ends of the measurands' ranges that the engine comes near. Only those need a model."""

from collections.abc import Iterator, Mapping

import attrs
import numpy as np

from kennfeld import Study
from kennfeld_plugins.models.signal import Signal

FEWEST_VALUES = 10
NEAR = 0.3
"""An end counts when the values come closer to it than this share of their own span."""
SATURATED = 0.01
"""A channel that sits exactly on an end in this share of the rows saturates there."""


@attrs.frozen(eq=False)
class RangeEnd:
    """One end of a measurand's range. ``sign`` is 1 for the upper end, -1 for the lower."""

    name: str
    sign: int
    bound: float


def approached_ends(study: Study, signals: Mapping[str, Signal]) -> Iterator[RangeEnd]:
    """Those that the signals pass or come near."""
    for name, signal in signals.items():
        values = signal.raw[np.isfinite(signal.raw)]
        if len(values) < FEWEST_VALUES or not np.ptp(values):
            continue
        for sign, bound in zip((-1, 1), study.measurands[name].range, strict=True):
            beyond = sign * (values - bound)
            # A channel that only approaches zero, or that saturates on its bound, is in no danger there.
            ends_at_zero = sign < 0 and bound <= 0 <= values.min()
            saturates = (beyond == 0).mean() > SATURATED
            natural = ends_at_zero or saturates
            is_passed = beyond.max() > 0
            is_near = beyond.max() > -NEAR * np.ptp(values)
            if is_passed or (is_near and not natural):
                yield RangeEnd(name, sign, float(bound))
