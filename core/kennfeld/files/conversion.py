"""From the unit that a file states to the unit of a study's channel."""

from kennfeld.errors import InputError
from kennfeld.records.arrays import Floats
from kennfeld.study.schema import Actuator, Measurand
from kennfeld.study.units import convert, parse_unit


def to_channel_unit(values: Floats, unit: str, channel: Actuator | Measurand, *, where: str, key: str) -> Floats:
    """Convert a file's values. Where either side has no unit they stay as they are, except per cent.

    Raises:
        InputError: It cannot be done. The message offers ``key`` as the place to state the true unit.
    """
    if unit == channel.unit or not unit:
        return values
    if not channel.unit:
        is_fraction = max(map(abs, channel.range)) <= 2
        return values / 100 if unit == "%" and is_fraction else values
    if unit in ("-", "1"):  # Many tools write a dash for "not stated".
        return values * 100 if channel.unit == "%" else values
    if unit.casefold() == channel.unit.casefold() and (parse_unit(unit) is None or parse_unit(channel.unit) is None):
        return values  # "BAR" is "bar", though "MW" is not "mW".
    try:
        return convert(values, unit, channel.unit, where=where)
    except InputError as error:
        raise InputError(f'{error} If the file names it wrongly, set {key} = "{channel.unit}" or the like.') from error
