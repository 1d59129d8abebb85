"""Computed channels in rows that were measured before: those of files, and of earlier runs."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from kennfeld.formulas.channel import ComputedChannel
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.points import Origin, Points
from kennfeld.study.computed import aligned_inputs
from kennfeld.study.schema import Study

LONGEST_PERIOD_S = 10
"""Rows that lie further apart are taken for separate, settled points."""
PAUSE_PERIODS = 10
"""So many periods without a row break a recording in two."""
FEWEST_ROWS = 20
RECORDING_STEP = 0.2
"""In a recording, most settings lie closer to the one before than this share of the settings' spread."""
CLOCK_ROUNDING_S = 1e-6


@attrs.frozen(kw_only=True, eq=False)
class ComputedRows:
    """Some rows with their computed channels.

    Attributes:
        points: Every channel of the study. A computed one is NaN where its formula fails.
        too_early: The rows at the start of a recording whose inputs reach back before it.
        notes: What was aligned, or why not.
    """

    points: Points
    too_early: Bools
    notes: list[str]

    @property
    def usable(self) -> Bools:
        """The rows that have a trustworthy value of every channel."""
        return ~self.too_early & np.isfinite(self.points.matrix(self.points.columns)).all(axis=1)


def compute_rows(study: Study, given: Points) -> ComputedRows:
    """Work out the computed channels from the others. In recordings the inputs are aligned, as on the bench."""
    columns = dict(given.columns)
    errors = dict(given.errors)
    too_early = np.zeros(len(given), bool)
    needing = [name for name, channel in study.formulas.items() if aligned_inputs(study, channel)]
    recordings = list(_recordings(study, given)) if needing else []
    for name, channel in study.formulas.items():
        inputs, unknown_past = _aligned(study, channel, given, recordings)
        columns[name] = channel(inputs)
        too_early |= unknown_past
        if given.errors.keys() & channel.inputs:
            own_errors = {source: given.error(source) for source in channel.inputs}
            errors[name] = channel.standard_error(inputs, own_errors)
    in_order = {name: columns[name] for name in study.channels}
    points = Points(in_order, time_s=given.time_s, origin=given.origin, errors=errors)
    return ComputedRows(points=points, too_early=too_early, notes=_notes(needing, recordings, len(given)))


def _aligned(
    study: Study, channel: ComputedChannel, given: Points, recordings: list[slice]
) -> tuple[dict[str, Floats], Bools]:
    """The channel's inputs, and the rows for which one would have to come from before its recording."""
    inputs = {name: given[name].copy() for name in channel.inputs}
    unknown_past = np.zeros(len(given), bool)
    for rows in recordings:
        elapsed_s = given.time_s[rows] - given.time_s[rows.start]
        for name, stream in aligned_inputs(study, channel).items():
            recorded = given[name][rows].tolist()
            inputs[name][rows] = list(map(stream.follow, elapsed_s.tolist(), recorded))
            unknown_past[rows] |= elapsed_s + CLOCK_ROUNDING_S < stream.wait_s
    return inputs, unknown_past


def _recordings(study: Study, points: Points) -> Iterator[slice]:
    """The stretches of consecutive samples. A table of separate points is none, even if it has times."""
    time_s = np.where(points.origin == Origin.MEASURED, points.time_s, np.nan)
    gaps_s = np.diff(time_s)
    forwards = gaps_s > 0
    short_gaps_s = gaps_s[forwards & (gaps_s <= LONGEST_PERIOD_S)]
    if not short_gaps_s.size:
        return
    pause_s = PAUSE_PERIODS * np.median(short_gaps_s)
    goes_on = forwards & (gaps_s <= pause_s)
    cuts = [0, *(np.flatnonzero(~goes_on) + 1), len(points)]
    settings = study.domain.to_unit(points.matrix(study.actuators))
    for start, stop in itertools.pairwise(cuts):
        if _is_recording(time_s[start:stop], settings[start:stop]):
            yield slice(start, stop)


def _is_recording(time_s: Floats, settings: Floats) -> bool:
    if len(time_s) < FEWEST_ROWS or np.median(np.diff(time_s)) > LONGEST_PERIOD_S:
        return False
    steps = np.linalg.norm(np.diff(settings, axis=0), axis=1)
    spread = np.linalg.norm(settings.std(axis=0))
    return bool(np.median(steps) <= RECORDING_STEP * spread)


def _notes(needing: list[str], recordings: list[slice], count: int) -> list[str]:
    """``needing`` names the channels whose inputs differ in their timing."""
    if not needing:
        return []
    names = ", ".join(needing)
    recorded = sum(rows.stop - rows.start for rows in recordings)
    notes = []
    if recorded:
        notes.append(f"the inputs of {names} were aligned by their delay_s and lag_s in {recorded} recorded rows.")
    if recorded < count:
        notes.append(
            f"the inputs of {names} were not aligned in {count - recorded} rows. These count as settled points, "
            "since they have no times or are no recording."
        )
    return notes
