"""Rows that are wrong on their face: a logger's placeholder, a dropout, or a value that its repeats contradict."""

from collections.abc import Iterator

import numpy as np

from kennfeld.records.arrays import Bools, Floats, Ints
from kennfeld.records.points import Points
from kennfeld.study.schema import Interval, Study

Findings = dict[int, str]
"""A row's index to what is wrong with it."""

PLACEHOLDERS = (-99999, -32768, -9999, -999.9, -999.25, -999, 9999, 32767, 65535, 99999)
"""What loggers write where they have no value."""
BULK_QUANTILE = 0.05
ABSURD = 10.0
"""A value is absurd if it lies so many spans beyond both the channel's range and the bulk of its values."""
FEWEST_VALUES = 4
"""Fewer do not show what is usual."""
MOST_ZEROS = 0.2
"""A channel that is zero in a greater share of the rows is really zero there."""

SAME_SETTING = 0.002
"""Repeats agree within about this share of each actuator's range."""
CONTRADICTING_SCATTERS = 10.0
CONTRADICTING_SHARE = 0.05
"""A contradiction is so many times what repeats usually differ by, and at least this share of the value."""


def implausible_rows(study: Study, rows: Points) -> Findings:
    """The rows in which a channel has a value that no engine gave."""
    found: Findings = {}
    for name, channel in study.channels.items():
        for wrong, reason in implausible_values(rows[name], channel.range, is_measured=name in study.measurands):
            for row in np.flatnonzero(wrong).tolist():
                found.setdefault(row, f"{name} is {rows[name][row]:g}, {reason}")
    return found


def implausible_values(values: Floats, allowed: Interval, *, is_measured: bool) -> Iterator[tuple[Bools, str]]:
    """For each reason, which of a channel's values it holds for. ``allowed`` is the channel's range."""
    placeholders = _placeholders(values)
    yield placeholders, "a logger's mark for a missing value"
    others = values[~placeholders]
    if len(others) < FEWEST_VALUES:
        return
    low = np.quantile(others, BULK_QUANTILE, method="higher")
    high = np.quantile(others, 1 - BULK_QUANTILE, method="lower")
    least = min(low, allowed[0])
    greatest = max(high, allowed[1])
    absurd = _beyond(values, least, greatest, ABSURD) & (high > low)
    yield absurd, f"where most rows have {low:.4g} to {high:.4g}"
    if is_measured:
        remaining = np.where(placeholders | absurd, np.nan, values)
        yield _dropouts(remaining), "a dropout: no other row comes near zero"


def _beyond(values: Floats, low: float, high: float, spans: float) -> Bools:
    reach = spans * (high - low)
    return (values < low - reach) | (values > high + reach)


def _placeholders(values: Floats) -> Bools:
    """Such a number is a true value if the others come near it."""
    marked = np.isin(values, PLACEHOLDERS)
    if marked.all():
        return ~marked
    others = values[~marked]
    return marked & _beyond(values, others.min(), others.max(), spans=1 / 2)


def _dropouts(values: Floats) -> Bools:
    zero = values == 0
    others = values[np.isfinite(values) & ~zero]
    smallest = np.unique(np.abs(others))[:FEWEST_VALUES]
    has_one_sign = (others > 0).all() or (others < 0).all()
    if zero.mean() > MOST_ZEROS or len(smallest) < FEWEST_VALUES or not has_one_sign:
        return np.zeros(len(values), bool)
    stands_apart = smallest[0] > np.ptp(smallest)
    return np.asarray(zero & stands_apart)


def repeat_groups(unit: Floats) -> Ints:
    """For each setting in the unit cube a number from 0, which the repeats of that setting share."""
    rounded = np.round(unit / SAME_SETTING)
    _, groups = np.unique(rounded, axis=0, return_inverse=True)
    return groups.ravel()


def contradicted_rows(study: Study, rows: Points, among: Bools) -> tuple[Findings, Findings]:
    """Those ``among`` the rows that their repeats contradict; and those whose only repeat does, which may be right."""
    outvoted: Findings = {}
    disputed: Findings = {}
    numbers = np.flatnonzero(among)
    settings = rows.take(numbers).matrix(study.actuators)
    groups = repeat_groups(study.domain.to_unit(settings))
    repeats = np.bincount(groups)[groups]
    if not (repeats > 1).any():
        return outvoted, disputed
    for name in study.measurands:
        values = rows[name][numbers]
        medians = _medians(values, groups)
        contradicted = _contradictions(values, medians, repeats > 1)
        for index in np.flatnonzero(contradicted):
            row = int(numbers[index])
            value = values[index]
            median = medians[index]
            if repeats[index] > 2:
                outvoted.setdefault(row, f"{name} is {value:g}, where the repeats of this setting read {median:.4g}")
            else:
                other = 2 * median - value
                disputed.setdefault(
                    row, f"{name} is {value:g}, where the only repeat of this setting reads {other:.4g}"
                )
    return outvoted, disputed


def _medians(values: Floats, groups: Ints) -> Floats:
    """That of each value's group."""
    in_order = values[np.lexsort((values, groups))]
    counts = np.bincount(groups)
    starts = np.cumsum(counts) - counts
    middles = in_order[starts + (counts - 1) // 2] + in_order[starts + counts // 2]
    return np.asarray(middles[groups] / 2)


def _contradictions(values: Floats, medians: Floats, repeated: Bools) -> Bools:
    """Noise may be a fixed amount or a share of the value, so a contradiction must exceed both."""
    deviations = np.abs(values - medians)
    sizes = np.maximum(np.abs(medians), CONTRADICTING_SHARE * np.ptp(medians))
    shares = np.divide(deviations, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    large = shares > CONTRADICTING_SHARE
    # The middle one of an odd number of repeats deviates by nothing, so the upper quartile stands for the usual.
    for scatter in deviations, shares:
        usual = np.quantile(scatter[repeated], 3 / 4, method="lower")
        large &= scatter > CONTRADICTING_SCATTERS * usual
    return large
