"""The faults of a study's computed channels."""

from collections.abc import Iterator, Mapping

from kennfeld.basics.structure import Faults
from kennfeld.formulas.ranges import LARGEST_ACCURACY
from kennfeld.study.schema import Actuator, Measurand, Study, formulas_of

_KEYS_OF_SENSORS = ("delay_s", "lag_s", "frozen_s")


def formula_faults(actuators: Mapping[str, Actuator], measurands: Mapping[str, Measurand]) -> list[str]:
    """Formulas that cannot be read, and keys that only a sensor can have."""
    faults = Faults()
    faults.attempt(formulas_of, actuators, measurands)
    for name, measurand in measurands.items():
        for key in _KEYS_OF_SENSORS:
            if measurand.formula is not None and getattr(measurand, key) is not None:
                faults.append(f"measurands.{name}.{key}: {name} is computed and has no sensor. Set it for its inputs.")
    return faults


def accuracy_faults(study: Study) -> Iterator[str]:
    """Channels that the verdict rests on, and whose inputs' accuracy bounds them by no useful share."""
    for name in study.judged:
        if study.has_unbounded_accuracy(name):
            yield (
                f"measurands.{name}.accuracy: it cannot be derived. Within the ranges, the inputs' accuracy can put "
                f"{name} off by over {LARGEST_ACCURACY:.0%}, as happens where a difference comes out near zero. "
                "Give it its own accuracy. Or make the difference a channel with a range that keeps clear of zero."
            )


def with_formula_hint(fault: str, study: Study) -> str:
    """An oracle knows nothing of a computed channel, so its fault about one does not tell the cause."""
    key = fault.partition(": ")[0]
    for name in study.formulas:
        if key.endswith(f".{name}"):
            return f"{key}: {name} has a formula, so the oracle is not asked for it. Remove this key, or the formula."
    return fault
