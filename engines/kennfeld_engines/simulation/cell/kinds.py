"""What kind of thing each channel is. The kind decides which of the cell's effects it gets."""

from typing import Literal, get_args

from kennfeld import InputError, Study, convert

ActuatorKind = Literal["air", "valve", "direct"]
MeasurandKind = Literal["torque", "fuel", "nox", "hc", "co", "gas", "smoke", "temperature", "other"]
Kind = Literal[ActuatorKind, MeasurandKind]

ACTUATOR_KINDS: tuple[Kind, ...] = get_args(ActuatorKind)
MEASURAND_KINDS: tuple[Kind, ...] = get_args(MeasurandKind)

_POLLUTANT_KINDS: dict[str, Kind] = {"nox": "nox", "hc": "hc", "co": "co", "pm": "smoke", "pn": "smoke"}


def kinds_in_study(study: Study) -> dict[str, Kind]:
    """Each channel's kind, as far as the study's axes, objective, pollutants and units tell."""
    actuators = {name: _actuator_kind(study, name) for name in study.actuators}
    measurands = {name: _measurand_kind(study, name) for name in study.measurands}
    return actuators | measurands


def _actuator_kind(study: Study, name: str) -> Kind:
    sets_operating_point = name in (study.map.speed, study.map.torque, study.map.load)
    is_position = study.actuators[name].unit.strip() == "%"
    return "valve" if is_position and not sets_operating_point else "direct"


def _measurand_kind(study: Study, name: str) -> Kind:
    measurand = study.measurands[name]
    if name == study.map.torque:
        return "torque"
    if name == study.map.speed:
        return "other"
    # As for the emission standards, a measurand without the key `pollutant` stands for the one that it is named as.
    pollutant = (measurand.pollutant or name).lower()
    if pollutant in _POLLUTANT_KINDS:
        return _POLLUTANT_KINDS[pollutant]
    if measurand.pollutant or measurand.unit.strip() == "ppm":
        return "gas"
    if _converts(measurand.unit, to="K"):
        return "temperature"
    if name == study.objective.minimize:
        return "fuel"
    if name in study.judged and _converts(measurand.unit, to="g/s"):
        return "gas"
    return "other"


def _converts(unit: str, *, to: str) -> bool:
    try:
        convert(1.0, unit, to, where="unit")
    except InputError:
        return False
    return True
