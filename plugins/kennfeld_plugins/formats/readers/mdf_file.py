"""The signals of an MDF file, by name."""

import gc
import logging
import re
import sys
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kennfeld import Column, Floats, InputError
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.cells import Wanted
from kennfeld_plugins.formats.readers.rasters import LoggedSignal

_NUMBER_KINDS = "fiub"
_SYNC_BY_TIME = 1
"""A group's clock counts time up to this ``sync_type``; above it, angles, distances or rows."""
_NO_VALUE = re.compile(r"sna|n/?a|(signal[ _])?not[ _]?available|invalid|error|fault|fehler|ungültig", re.IGNORECASE)
"""Texts of a value table that mark a sample as invalid."""
_ENTRIES_SHOWN = 8


class Place(NamedTuple):
    """Where a signal stands in the file."""

    group: int
    channel: int


class MdfFile:
    """An open file.

    Attributes:
        places: Every name of a signal, without the groups' own clocks. ``name@2`` is that in the second group.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = _open(path)
        self.places = _places(self._file)

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def names(self, wanted: Wanted) -> list[str]:
        """Those of the wanted signals; or if all are wanted, one for each."""
        if wanted:
            return [name for name in self.places if wanted(Column(heading=name))]
        return [name for name in self.places if name.rpartition("@")[0] not in self.places]

    def find(self, name: str, option: str) -> str:
        """The signal's name that fits best to one that an option gives."""
        likeness = {heading: Column(heading=heading).likeness(name) for heading in self.places}
        if not any(likeness.values()):
            raise InputError(f'{self._path}: it has no signal "{name}". Correct the option {option}.')
        return max(likeness, key=likeness.__getitem__)

    def read(self, names: Collection[str], held_names: Collection[str]) -> dict[Place, LoggedSignal | str]:
        """All copies of these signals; for each that cannot be used, the reason."""
        needed = self._places_of(names)
        held = self._places_of(held_names)
        counts = [self._file.groups[place.group].channel_group.cycles_nr for place in needed]
        limits.check_limit(self._path, "samples of one signal", max(counts, default=0), limits.ROWS)
        limits.check_limit(self._path, "samples", sum(counts), limits.CELLS)
        return {place: self._signal(place, place in held) for place in sorted(needed)}

    def _places_of(self, names: Collection[str]) -> set[Place]:
        return {place for name in names for place in self.places[name]}

    def _signal(self, place: Place, held: bool) -> LoggedSignal | str:
        found = self._get(place, raw=False)
        stepwise = found.samples.dtype.kind != "f"
        note = ""
        if _holds_numbers(found):
            values = _finite_or_nan(found.samples)
        elif found.samples.ndim == 1 and _holds_numbers(raw := self._get(place, raw=True)):
            values, note = _behind_value_table(raw, found.samples)
        else:
            return "it holds text or arrays, not numbers. Name another signal."
        if found.invalidation_bits is not None:
            values[np.asarray(found.invalidation_bits, bool)] = np.nan
        timed_samples = np.isfinite(found.timestamps).sum()
        order = np.argsort(found.timestamps, kind="stable")[:timed_samples]
        is_constant = len(values) <= 2 and len(set(values)) == 1  # Noted only at the start and the end.
        return LoggedSignal(
            unit=found.unit,
            time_s=found.timestamps[order],
            values=values[order],
            stepwise=stepwise,
            held=held or is_constant,
            timed=self._counts_time(place.group),
            note=note,
        )

    def _get(self, place: Place, *, raw: bool) -> Any:
        return self._file.get(group=place.group, index=place.channel, raw=raw, ignore_invalidation_bits=True)

    def _counts_time(self, group: int) -> bool:
        index = self._file.masters_db.get(group)
        if index is None:
            return False
        clock = self._file.groups[group].channels[index]
        return bool(getattr(clock, "sync_type", _SYNC_BY_TIME) <= _SYNC_BY_TIME)


def _open(path: Path) -> Any:
    """Open a file. On a damaged one asammdf logs a traceback, and its half-built object prints another as it dies."""
    try:
        import asammdf
    except ImportError as error:
        raise InputError(f'{path}: reading MDF needs asammdf. In the checkout, run: pip install ".[mdf]"') from error
    options: dict[str, Any] = {"process_bus_logging": False, "use_display_names": False}
    logger = logging.getLogger("asammdf")
    was_disabled = logger.disabled
    usual_hook = sys.unraisablehook
    logger.disabled = True
    sys.unraisablehook = lambda _: None
    try:
        try:
            return asammdf.MDF(path, **options)
        except Exception as error:
            reason = str(error)
        gc.collect()
        raise ValueError(reason)
    finally:
        logger.disabled = was_disabled
        sys.unraisablehook = usual_hook


def _places(file: Any) -> dict[str, list[Place]]:
    places = defaultdict(list)
    for group_index, group in enumerate(file.groups):
        clock_index = file.masters_db.get(group_index)
        for index, channel in enumerate(group.channels):
            if index == clock_index:
                continue
            place = Place(group_index, index)
            if channel.name.strip().casefold() != "time":  # That heading is the clock's.
                places[channel.name].append(place)
            places[f"{channel.name}@{group_index + 1}"].append(place)
    return dict(places)


def _holds_numbers(signal: Any) -> bool:
    return bool(signal.samples.ndim == 1 and signal.samples.dtype.kind in _NUMBER_KINDS)


def _finite_or_nan(samples: Any) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(samples), samples.astype(float), np.nan)


def _behind_value_table(raw: Any, texts: Any) -> tuple[Floats, str]:
    """The raw numbers of a signal that is shown as text, and a note on what they mean."""
    values = _finite_or_nan(raw.samples)
    if _scales_other_values(raw.conversion):  # Then its texts stand for faults, and raw numbers would be unscaled.
        return np.full(len(values), np.nan), "has only texts where it would have scaled numbers."
    entries = []
    invalid = []
    for number, first_sample in zip(*np.unique(values, return_index=True), strict=True):
        text = _decoded(texts[first_sample])
        if _NO_VALUE.fullmatch(text):
            invalid.append(number)
        elif text:
            entries.append(f"{number:g} = {text}")
    values[np.isin(values, invalid)] = np.nan
    meanings = f" ({', '.join(entries[:_ENTRIES_SHOWN])})" if entries else ""
    return values, f"is shown as text, so its raw numbers were read{meanings}."


def _scales_other_values(conversion: Any) -> bool:
    """Whether a value table hands some raw values on to a formula."""
    targets = getattr(conversion, "referenced_blocks", None) or {}
    return any(hasattr(target, "convert") for target in targets.values())


def _decoded(text: object) -> str:
    if isinstance(text, bytes):
        text = text.decode("utf-8", "replace")
    return str(text).strip("\0 ")
