"""Guessing what the columns of a table are, from their names, their units and how they depend on each other."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.basics.units import convert, is_unit
from kennfeld.files.plausibility import implausible_values
from kennfeld.files.rows import PREDICTED
from kennfeld.records.arrays import Floats
from kennfeld.records.engine_map import MAP_COLUMNS
from kennfeld.records.files import Column, Table

Channels = Mapping[str, Column]
"""By the name that each gets in the study."""

SPEED_WORDS = ("speed", "rpm", "drehzahl", "nmot", "neng", "n")
TORQUE_WORDS = ("torque", "drehmoment", "moment", "trq", "tq", "md", "bmep", "load", "last", "imep")
FUEL_WORDS = ("fuel", "consumption", "verbrauch", "kraftstoff", "bsfc", "sfc")
"""Each in the order of preference."""
MISLEADING_WORDS = {"ratio", "pressure", "temp", "temperature", "turbo", "vehicle", "quantity", "injected"}
EMISSION_WORDS = {"nox", "co", "co2", "hc", "thc", "soot", "smoke", "pm", "pn", "fsn"}
RESULT_WORDS = {
    *EMISSION_WORDS,
    *("noise", "knock", "roughness", "cov", "peak", "pmax", "power", "efficiency", "bsfc", "imep", "bmep"),
    *("t", "temp", "temperature", "exhaust", "exh"),
}
LEAST_FILLED = 0.5
"""A column with numbers in a smaller share of the rows is no channel."""
EXPLAINED = 0.8
"""A column is a result if a quadratic in the actuators explains this share of its variance."""
MOST_ROWS = 2000
ROWS_FOR_A_TERM = 3


def channels_of(table: Table) -> tuple[Channels, list[str]]:
    """The columns that could be channels, and the headings of the others."""
    channels: dict[str, Column] = {}
    others = []
    for column in table.columns:
        if _is_channel(column):
            channels[_new_name(column, channels)] = column
        elif column.heading:
            others.append(column.heading)
    return channels, others


def _is_channel(column: Column) -> bool:
    """A clock, a counter and a constant are not."""
    if column.fault or column.is_time or column.heading in ("", PREDICTED) or not len(column.values):
        return False
    if np.isfinite(column.values).mean() < LEAST_FILLED:
        return False
    values = plausible(column)
    values = values[np.isfinite(values)]
    counts = np.mean(np.diff(values) == 1) > LEAST_FILLED and len(np.unique(values)) == len(values)
    return bool(np.ptp(values) > 0 and not counts)


def _new_name(column: Column, taken: Collection[str]) -> str:
    name = re.sub(r"\W+", "_", column.name).strip("_") or "channel"
    while name in taken or name in MAP_COLUMNS:
        name += "_"
    return name


def plausible(column: Column) -> Floats:
    """The column's values, with NaN for those that are wrong on their face."""
    values = np.where(np.isfinite(column.values), column.values, np.nan)
    known = np.flatnonzero(np.isfinite(values))
    low, high = np.percentile(values[known], [2, 98], method="nearest").tolist()
    for wrong, _ in implausible_values(values[known], (low, high), is_measured=False):
        values[known[wrong]] = np.nan
    return values


def words_of(name: str) -> set[str]:
    """The parts of a name, such as ``eng`` and ``speed`` of ``EngSpeed``, and what stands between underscores."""
    humps = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return {*humps.lower().split("_"), *name.lower().split("_")}


def find_channel(channels: Channels, words: Sequence[str], unit: str) -> str | None:
    """The first channel with the best of these words in its name; those that can be in this unit come first."""
    eligible = [name for name in channels if not words_of(name) & MISLEADING_WORDS]
    named = [name for word in words for name in eligible if word in words_of(name)]
    in_unit = [name for name in eligible if _can_be_in(channels[name], unit)]
    both = [name for name in named if name in in_unit]
    only_one_in_unit = in_unit if len(in_unit) == 1 else []
    return next(iter([*both, *named, *only_one_in_unit]), None)


def _can_be_in(column: Column, unit: str) -> bool:
    if not column.unit or not is_unit(column.unit):
        return False
    return Faults().attempt(convert, np.ones(1), column.unit, unit, where="") is not None


def guess_actuators(channels: Channels, speed: str | None, torque: str | None, objective: str | None) -> list[str]:
    """From left to right, those that are not named like a result and do not follow from the actuators before them."""
    actuators = [speed] if speed else []
    unnamed = [name for name in channels if not words_of(name) & RESULT_WORDS]
    for name in unnamed:
        if name not in (speed, torque, objective) and not _follows(channels, name, actuators):
            actuators.append(name)
    if torque and not _follows(channels, torque, actuators):
        actuators.append(torque)
    return [name for name in channels if name in actuators]


def guess_load(channels: Channels, actuators: Sequence[str], speed: str | None, torque: str) -> str | None:
    """The actuator with the greatest effect on the torque."""
    *inputs, result = _standardised(channels, [*actuators, torque]).T
    slopes, *_ = np.linalg.lstsq(np.column_stack(inputs), result)
    effects = {name: abs(slope) for name, slope in zip(actuators, slopes, strict=True) if name != speed}
    return max(effects, key=effects.__getitem__, default=None)


def _follows(channels: Channels, name: str, actuators: Sequence[str]) -> bool:
    *inputs, result = _standardised(channels, [*actuators, name]).T
    terms = [np.ones(len(result)), *inputs]
    products = [first * second for index, first in enumerate(inputs) for second in inputs[index:]]
    if len(result) >= ROWS_FOR_A_TERM * (len(terms) + len(products)):
        terms += products
    freedom = len(result) - len(terms)
    if freedom <= 0:
        return False
    matrix = np.column_stack(terms)
    residuals = result - matrix @ np.linalg.lstsq(matrix, result)[0]
    return bool(residuals @ residuals / freedom < 1 - EXPLAINED)


def _standardised(channels: Channels, names: Sequence[str]) -> Floats:
    """Some complete rows of these columns, each with a mean of 0 and a standard deviation of 1."""
    table = np.column_stack([plausible(channels[name]) for name in names])
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    complete = table[np.isfinite(table).all(axis=1)]
    return complete[:: 1 + len(complete) // MOST_ROWS]
