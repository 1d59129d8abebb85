"""Which rows of some files are not to be believed, and what the study's ``[rows]`` says of that."""

import re
from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.files.frames import Data
from kennfeld.files.measurements import Measurements, read_with_places
from kennfeld.files.plausibility import Findings, contradicted_rows, implausible_rows
from kennfeld.files.recordings import recording_times
from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.points import Points
from kennfeld.study.rows import parse_lines
from kennfeld.study.schema import Study

LISTED_ROWS = 20
"""A message names so many rows at most."""


@attrs.frozen(kw_only=True, eq=False)
class Screening:
    """The rows that were read, and what can be said of them without a model.

    Attributes:
        recorded_s: See `recording_times`.
        trusted: The rows that the study wants used, whatever is found.
        dropped: Those that it wants left out.
        bad: The others that are implausible, or that their repeats contradict.
        disputed: Pairs of repeats that disagree.
    """

    found: Measurements
    recorded_s: Floats
    trusted: Bools
    dropped: Findings
    bad: Findings
    disputed: Findings

    def without(self, *findings: Findings) -> Points:
        """The rows that none of these findings is about."""
        points = self.found.points
        return points.take(unlisted(len(points), *findings))

    def sentences(self, start: str, findings: Mapping[int, str]) -> list[str]:
        """One for each of the first few rows, with its file, its line and the reason."""
        rows = sorted(findings)
        lines = [f"{start} {self.found.place(row)}: {findings[row]}." for row in rows[:LISTED_ROWS]]
        if len(rows) > LISTED_ROWS:
            lines.append(f"{start} {len(rows) - LISTED_ROWS} more rows.")
        return lines

    def entry(self, row: int) -> str:
        """How ``rows.keep`` and ``rows.drop`` name a row."""
        file = _file_name(self.found.sources[self.found.source_index[row]])
        return f'"{file}:{self.found.lines[row]}"'

    def left_out(self, findings: Findings) -> list[str]:
        """What to tell a user of the dropped rows and of these, which are not used."""
        notes = self.sentences("Left out", self.dropped) + self.sentences("Left out", findings)
        if findings:
            notes.append(f"To use such a row after all, name it as in rows.keep = [{self.entry(min(findings))}].")
        return notes


def unlisted(count: int, *findings: Mapping[int, str]) -> Bools:
    """Which of so many rows none of these findings is about."""
    return ~np.isin(np.arange(count), [row for finding in findings for row in finding])


def screen(study: Study, data: Data) -> Screening:
    """Read the files, and look at each row.

    Raises:
        InputError: A file cannot be read, or ``[rows]`` names a row that it does not have.
    """
    found = read_with_places(study, data)
    points = found.points
    kept, dropped = _named_rows(study, found)
    trusted = kept | (not study.rows.screen)
    recorded_s = recording_times(study, found)
    implausible = implausible_rows(study, points)
    settled = np.isnan(recorded_s) & ~dropped & unlisted(len(points), implausible)
    outvoted, disputed = contradicted_rows(study, points, settled)
    decided = trusted | dropped
    return Screening(
        found=found,
        recorded_s=recorded_s,
        trusted=trusted,
        dropped=dict.fromkeys(np.flatnonzero(dropped).tolist(), "rows.drop names it"),
        bad={row: reason for row, reason in (implausible | outvoted).items() if not decided[row]},
        disputed={row: reason for row, reason in disputed.items() if not decided[row]},
    )


def _named_rows(study: Study, found: Measurements) -> tuple[Bools, Bools]:
    """Those of ``rows.keep``, and those of ``rows.drop``."""
    faults = Faults()
    named = {}
    for key, entries in ("keep", study.rows.keep), ("drop", study.rows.drop):
        named[key] = np.zeros(len(found.lines), bool)
        for entry in entries:
            rows = faults.attempt(_rows_of_entry, entry, found, where=f"{study.path.name}, rows.{key}")
            named[key] |= False if rows is None else rows
    for row in np.flatnonzero(named["keep"] & named["drop"])[:1]:
        faults.append(f"{study.path.name}, rows: both keep and drop name {found.place(row)}. Take it out of one.")
    faults.check()
    return named["keep"], named["drop"]


def _rows_of_entry(entry: int | str, found: Measurements, *, where: str) -> Bools:
    file, first, last = parse_lines(entry)
    names = list(map(_file_name, found.sources))
    if not file and len(names) > 1:
        raise InputError(f'{where}: {entry} could be in any of the files. Write it as "{names[0]}:{entry}".')
    sources = [index for index, name in enumerate(names) if file in ("", name, found.sources[index])]
    if not sources:
        raise InputError(f'{where}: "{entry}" names none of the data, which are {", ".join(names)}. Correct it.')
    if len(sources) > 1:
        raise InputError(f'{where}: several files are called {file}. Write its path: "{found.sources[sources[0]]}".')
    rows = (found.source_index == sources[0]) & (found.lines >= first) & (found.lines <= last)
    if not rows.any():
        raise InputError(f'{where}: "{entry}" names no line that has a number for every channel. Correct it.')
    return np.asarray(rows)


def _file_name(source: str) -> str:
    """Without its folder and its sheet."""
    return re.split(r"[\\/]", source.partition(", sheet")[0])[-1]
