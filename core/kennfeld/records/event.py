"""What happened during a run, as observers hear it and the store keeps it."""

from collections.abc import Mapping
from typing import Any

import attrs


@attrs.frozen(kw_only=True)
class Event:
    """One decision or incident.

    Attributes:
        kind: ``phase`` (one begins), ``round`` (one has ended), ``gaps`` (closed), ``verdict`` (a map was judged),
            ``limit`` (a move was given up), ``fault``, ``drift``, ``note`` (from a plugin), ``warning``
            (a setting has no effect), ``stop``, or ``progress`` (heard, never stored).
        message: One line for a person.
        bench_hours: When it happened.
        details: JSON values. ``round`` and ``verdict``: ``phase``, ``status``, ``objective``, ``empty_cells``,
            ``totals`` (each limit's name to its total over its bound); ``round`` also ``points`` and ``boxes``.
            ``limit``: ``channel``, ``value``, ``early``, ``setting``.
    """

    kind: str
    message: str
    bench_hours: float
    details: Mapping[str, Any] = attrs.field(factory=dict)
