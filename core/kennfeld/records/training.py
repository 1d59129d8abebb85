"""What a model is fitted to."""

from __future__ import annotations

import attrs

from kennfeld.records.arrays import Floats, floats


@attrs.frozen(kw_only=True, eq=False)
class TrainingData:
    """One channel as a plain regression problem, with n rows and d dynamic actuators.

    The sensor's lag has been taken out, and neighbouring samples have been averaged, so n is a few thousand at most.

    Attributes:
        channel: The measurand's name.
        inputs: The settings, scaled to 0..1, shape (n, d).
        targets: The channel's steady state on a scale of about unit size, logarithmic for flows, shape (n,).
        noise: The standard deviation of each target, above zero. A row that matters less is given more.
    """

    channel: str
    inputs: Floats = attrs.field(converter=floats)
    targets: Floats = attrs.field(converter=floats)
    noise: Floats = attrs.field(converter=floats)
