"""The verdict on a map: what ``result.json`` holds."""

from collections.abc import Mapping
from typing import Literal

import attrs


@attrs.frozen(kw_only=True)
class TotalResult:
    """One total over one cycle. Empty cells count at the upper end of each channel's range.

    Attributes:
        uncertainty: Counted against the map: the limit holds if ``value + uncertainty <= limit``.
            It is ``strategy.sigmas`` standard errors of the steady-state readings, and zero without them.
    """

    value: float
    unit: str
    uncertainty: float
    limit: float | None

    @property
    def holds(self) -> bool:
        """Whether the total is within its limit, if it has one."""
        return self.limit is None or self.value + self.uncertainty <= self.limit + 1e-9 * abs(self.limit)


@attrs.frozen(kw_only=True)
class CycleResult:
    """A map's totals over one cycle.

    Attributes:
        outside_s: Seconds outside the map, by cause; ``unreachable`` is the time in unreachable cells.
    """

    totals: Mapping[str, TotalResult]
    distance_km: float | None
    outside_s: Mapping[str, float]


@attrs.frozen(kw_only=True)
class Result:
    """The verdict.

    Attributes:
        objective: The weighted sum that the study minimises, over the filled cells.
        bound: A proven lower bound on the objective with the data of the last selection.
        predicted: The values come from a model of an engine, such as the ``fitted`` oracle.
        simulated: The oracle was a simulator, or a rehearsal in accelerated time.
        unproven: Why the map is not compliant, a sentence each.
        notes: Whatever else a reader should know, such as rows left out or why the run stopped.
        warnings: What the study sets, but what had no effect.
        baseline: The totals of the existing calibration, where one was measured.
    """

    format: int = 1
    status: Literal["compliant", "incomplete", "infeasible", "unconfirmed"]
    bench_hours: float = 0.0
    objective: float | None
    bound: float | None = None
    empty_cells: int
    unreachable_cells: int
    cycles: Mapping[str, CycleResult]
    predicted: bool = False
    simulated: bool = False
    unproven: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    baseline: Mapping[str, CycleResult] | None = None

    @property
    def compliant(self) -> bool:
        """Every reachable cell is filled, and every step and limit holds."""
        return self.status == "compliant"
