"""Between the unit that a file states and the unit of a study's channel."""

import numpy as np

from kennfeld.basics.units import convert, parse_unit
from kennfeld.errors import InputError
from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Actuator, Measurand


def to_channel_unit(values: Floats, unit: str, channel: Actuator | Measurand, *, where: str, key: str) -> Floats:
    """Convert a file's values. Where either side has no unit they stay as they are, except per cent.

    Raises:
        InputError: It cannot be done. The message offers ``key`` as the place to state the true unit.
    """
    if unit == channel.unit or not unit:
        return values
    if not channel.unit:
        return values / 100 if unit == "%" and _is_fraction(channel) else values
    if unit in ("-", "1"):  # Many tools write a dash for "not stated".
        return values * 100 if channel.unit == "%" else values
    if unit.casefold() == channel.unit.casefold() and (parse_unit(unit) is None or parse_unit(channel.unit) is None):
        return values  # "BAR" is "bar", though "MW" is not "mW".
    try:
        return convert(values, unit, channel.unit, where=where)
    except InputError as error:
        cure = f'If the file names its unit wrongly, state the true one, as in {key} = "{channel.unit}".'
        garbled = "" if unit.isascii() else f" If it looks garbled, set {key.partition('.')[0]}.encoding."
        raise InputError(f"{error} {cure}{garbled}") from error


def to_ecu_unit(values: Floats, channel: Actuator | Measurand, *, where: str) -> tuple[Floats, str]:
    """A channel's values in its ``ecu_unit``, if it has one, and the name of the unit."""
    unit = channel.unit if channel.ecu_unit is None else channel.ecu_unit
    if channel.unit and unit:
        converted = convert(values, channel.unit, unit, where=where)
    else:
        converted = values * 100 if unit == "%" and _is_fraction(channel) else values
    if converted is not values:  # 0.07 is 7 per cent, not 7.000000000000001.
        converted = np.reshape([float(f"{value:.14g}") for value in converted.flat], values.shape)
    return converted, unit


def _is_fraction(channel: Actuator | Measurand) -> bool:
    """A channel without a unit may be a ratio, or hold whatever the file holds. Its range tells which."""
    return max(map(abs, channel.range)) <= 2
