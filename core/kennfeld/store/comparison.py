"""What an experiment found: one outcome for each run, and medians over the seeds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path

import attrs
import numpy as np

QUANTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}


@attrs.frozen(kw_only=True)
class Outcome:
    """One run of an experiment.

    Attributes:
        case: What it shares with the runs of the other seeds, such as ``"diesel, guided"``.
        labels: Each group of variants and each key of the matrix, to this run's choice.
        folder: The run's folder, relative to the experiment's.
        status: That of its result; ``failed``; or ``pending`` if the experiment was stopped before it ended.
        figures: Bench hours, totals and scores, by a name that ends with the unit in brackets where there is one.
        limits: The limit of each figure that has one.
        error: Why it failed.
        predicted: Its values come from a model of an engine.
        placement: The study's ``map.placement``. Totals under different placements are not comparable.
    """

    case: str
    labels: Mapping[str, str]
    seed: int
    folder: str
    status: str
    figures: Mapping[str, float] = attrs.field(factory=dict)
    limits: Mapping[str, float] = attrs.field(factory=dict)
    error: str = ""
    predicted: bool = False
    placement: str = ""


def count_statuses(outcomes: Iterable[Outcome]) -> str:
    """How many runs have each status, in words."""
    counts = Counter(outcome.status for outcome in outcomes)
    return ", ".join(f"{count} {status}" for status, count in counts.items())


@attrs.frozen(kw_only=True, slots=False, repr=False)
class Comparison:
    """The outcomes of an experiment, in the order of its file."""

    name: str
    folder: Path
    outcomes: tuple[Outcome, ...]

    def __repr__(self) -> str:
        return f"Comparison({self.folder}: {len(self.cases)} cases; runs: {count_statuses(self.outcomes)})"

    @cached_property
    def cases(self) -> dict[str, list[Outcome]]:
        """The outcomes of each case, one for each seed."""
        cases: dict[str, list[Outcome]] = {}
        for outcome in self.outcomes:
            cases.setdefault(outcome.case, []).append(outcome)
        return cases

    @cached_property
    def figures(self) -> list[str]:
        """The names of the figures that any run has."""
        names = [name for outcome in self.outcomes for name in outcome.figures]
        return list(dict.fromkeys(names))

    def spread(self, case: str, figure: str) -> dict[str, float]:
        """``min``, ``q1``, ``median``, ``q3`` and ``max`` over the runs that have the figure; empty if none has."""
        values = [outcome.figures[figure] for outcome in self.cases[case] if figure in outcome.figures]
        if not values:
            return {}
        return {name: float(np.quantile(values, share)) for name, share in QUANTILES.items()}
