"""Which of a study's channels the sections show."""

import itertools

from kennfeld import Study


def axis_names(study: Study) -> tuple[str, str]:
    """The speed and the torque."""
    return study.map.speed, study.map.torque


def dynamic_actuators(study: Study) -> list[str]:
    """The actuators that can vary."""
    return list(itertools.compress(study.actuators, study.domain.dynamic))


def mapped_actuators(study: Study) -> list[str]:
    """The actuators that have a map: those that can vary and are not one of its axes."""
    return [name for name in dynamic_actuators(study) if name not in axis_names(study)]


def summed_channels(study: Study) -> list[str]:
    """The objective, and whatever else a cycle sums."""
    return [name for name in study.summed if name not in axis_names(study)]


def positions_of(study: Study, name: str) -> tuple[float, ...]:
    """A discrete actuator's values; none for any other channel."""
    return study.actuators[name].positions if name in study.actuators else ()
