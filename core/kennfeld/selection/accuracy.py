"""What a user should know of the sensors' accuracy, which no run can measure."""

from collections.abc import Iterator, Mapping

import numpy as np

from kennfeld.study.computed import sensors_without_accuracy
from kennfeld.study.schema import MOST_TOLERANCE_FOR_ACCURACY, Study


def accuracy_notes(study: Study, drift: Mapping[str, float]) -> Iterator[str]:
    """Where it is missing, where the drift that was seen exceeds it, and where the tolerance cannot hold it."""
    limited = [
        name for cycle in study.cycles for total in cycle.totals if total.limit is not None for name in total.factors
    ]
    decisive = [
        name for name in dict.fromkeys([*limited, *study.windows, study.map.torque]) if name in study.measurands
    ]
    if missing := sensors_without_accuracy(study, decisive):
        yield (
            f"No accuracy is declared for {', '.join(missing)}. The verdict takes these sensors to have no bias, and "
            "no drift beyond what the run saw. On a real bench, set measurands.NAME.accuracy."
        )
    for name, share in drift.items():
        if share > 2 * study.accuracy(name):
            yield (
                f"At the reference point, {name} drifted by at least {share:.1%}. That is more than its accuracy "
                "allows, and the rest is counted against the totals."
            )
    yield from _tolerance_notes(study)


def _tolerance_notes(study: Study) -> Iterator[str]:
    bias = study.accuracy(study.map.torque) * float(np.abs(study.grid.torque).max())
    if study.map.placement == "breakpoint" and bias > MOST_TOLERANCE_FOR_ACCURACY * study.torque_tolerance:
        yield (
            f"The accuracy of {study.map.torque} allows an error of {bias:.2g} at the highest breakpoint, but only "
            f"half of map.torque_tolerance = {study.torque_tolerance:g} is kept for it. Where it is more, "
            "the tolerance holds only as far as the run could see the drift. To count it in full, widen the tolerance."
        )
