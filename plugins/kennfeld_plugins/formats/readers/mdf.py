"""ASAM MDF 3 and 4, as INCA, CANape and data loggers write it."""

import gc
import logging
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kennfeld import Column, Floats, InputError, Table, hookimpl
from kennfeld_plugins.formats.readers import limits
from kennfeld_plugins.formats.readers.damage import reporting_damage
from kennfeld_plugins.formats.readers.header import Wanted
from kennfeld_plugins.formats.readers.rasters import Signal

Place = tuple[int, int]
"""A signal's group, and its index in that."""


@attrs.frozen(kw_only=True, eq=False)
class MdfReader:
    """Read signals from MDF 3 or 4. There is one row for each sample of the slowest signal that is wanted.

    A name that occurs in several groups is read as ``name@2`` from the second group.

    Attributes:
        raster: The signal whose samples give the rows instead, or the seconds between rows.
        hold: Signals that are recorded only when they change. Each value lasts until the next.
    """

    raster: str | float | None = None
    hold: tuple[str, ...] = ()

    @hookimpl
    def read_table(self, path: Path, wanted: Wanted) -> Table:
        with reporting_damage(path, "an MDF file"), _open(path) as file:
            places = _places(file)
            names = _chosen(places, wanted)
            asked = [self.raster] if isinstance(self.raster, str) else []
            raster_names = [_find(name, places, path, "raster") for name in asked]
            held = {place for name in self.hold for place in places[_find(name, places, path, "hold")]}
            needed = {place for name in (*names, *raster_names) for place in places[name]}
            _check_size(file, needed, path)
            signals = {place: _signal(file, place, place in held) for place in sorted(needed)}
        found = {name: _one_of(name, {place: signals[place] for place in places[name]}) for name in names}
        clocks = {name: signals[places[name][0]] for name in raster_names} or found
        time_s, note = self._times({name: one for name, one in clocks.items() if isinstance(one, Signal)}, path)
        limits.check_size(path, len(time_s), len(names))
        usable = [one for one in found.values() if isinstance(one, Signal)]
        mixed = any(not np.array_equal(one.time_s, time_s) for one in usable)
        timed = all(one.timed for one in usable)
        if mixed and not timed:
            raise InputError(f"{path}: its rasters differ, and not all of them count time. Export one raster.")
        columns = [Column(heading="time", unit="s", values=time_s)] if timed else []
        for name, one in found.items():
            filled = {"fault": one} if isinstance(one, str) else {"values": one.at(time_s), "unit": one.unit}
            columns.append(attrs.evolve(Column(heading=name), **filled))
        unread = [name for name in places if name not in found and "@" not in name]
        lines = np.arange(len(time_s)) + 1
        return Table(source=str(path), columns=columns, lines=lines, unread=unread, notes=[note] if mixed else [])

    def _times(self, signals: dict[str, Signal], path: Path) -> tuple[Floats, str]:
        """The times of the rows, and a sentence about them."""
        filled = {name: signal for name, signal in signals.items() if len(signal.time_s)}
        if not filled:
            return np.empty(0), "no signal has samples."
        if isinstance(self.raster, float):
            if self.raster <= 0:
                raise InputError(f"{path}: the option raster must be more than 0 seconds, or a signal's name.")
            start = min(signal.time_s[0] for signal in filled.values())
            end = max(signal.time_s[-1] for signal in filled.values())
            count = int(min((end - start) / self.raster + 1e-9, limits.ROWS)) + 1
            limits.check_size(path, count, len(filled))
            return start + self.raster * np.arange(count), f"the signals were read every {self.raster:g} s."
        name = max(filled, key=lambda name: (not filled[name].held, filled[name].period_s))
        time_s = filled[name].time_s
        return time_s, f'the rasters differ, so all signals were read at the {len(time_s)} samples of "{name}".'


def _open(path: Path) -> Any:
    """Open a file. On a damaged one asammdf logs a traceback, and its half-built object prints another as it dies."""
    try:
        import asammdf
    except ImportError as error:
        raise InputError(f'{path}: reading MDF needs asammdf. In the checkout, run: pip install ".[mdf]"') from error
    options: dict[str, Any] = {"process_bus_logging": False, "use_display_names": False}
    logger = logging.getLogger("asammdf")
    before = logger.disabled, sys.unraisablehook
    logger.disabled, sys.unraisablehook = True, lambda _: None
    try:
        try:
            return asammdf.MDF(path, **options)
        except Exception as error:
            reason = str(error)
        gc.collect()
        raise ValueError(reason)
    finally:
        logger.disabled, sys.unraisablehook = before


def _places(file: Any) -> dict[str, list[Place]]:
    """Every name of a signal, without the groups' own clocks."""
    places = defaultdict(list)
    for number, group in enumerate(file.groups):
        for index, channel in enumerate(group.channels):
            if index != file.masters_db.get(number):
                if channel.name.strip().casefold() != "time":  # That heading is the clock's.
                    places[channel.name].append((number, index))
                places[f"{channel.name}@{number + 1}"].append((number, index))
    return dict(places)


def _chosen(places: dict[str, list[Place]], wanted: Wanted) -> list[str]:
    if wanted:
        return [name for name in places if wanted(Column(heading=name))]
    return [name for name in places if name.rpartition("@")[0] not in places]


def _find(name: str, places: dict[str, list[Place]], path: Path, option: str) -> str:
    best = max(places, key=lambda heading: Column(heading=heading).likeness(name), default="")
    if not Column(heading=best).likeness(name):
        raise InputError(f'{path}: it has no signal "{name}". Correct the option {option}.')
    return best


def _check_size(file: Any, needed: set[Place], path: Path) -> None:
    counts = [file.groups[group].channel_group.cycles_nr for group, _ in needed]
    limits.check_limit(path, "samples of one signal", max(counts, default=0), limits.ROWS)
    limits.check_limit(path, "samples", sum(counts), limits.CELLS)


def _signal(file: Any, place: Place, held: bool) -> Signal | str:
    """A signal, or why it cannot be used."""
    found = file.get(group=place[0], index=place[1], ignore_invalidation_bits=True)
    if found.samples.ndim != 1 or found.samples.dtype.kind not in "fiub":
        return "it holds text or arrays, not numbers. Name another signal."
    clock = file.masters_db.get(place[0])
    timed = clock is not None and getattr(file.groups[place[0]].channels[clock], "sync_type", 1) <= 1
    with np.errstate(invalid="ignore"):
        values = np.where(np.isfinite(found.samples), found.samples.astype(float), np.nan)
    if found.invalidation_bits is not None:
        values[np.asarray(found.invalidation_bits, bool)] = np.nan
    order = np.argsort(found.timestamps, kind="stable")[: np.isfinite(found.timestamps).sum()]
    return Signal(
        unit=found.unit,
        time_s=found.timestamps[order],
        values=values[order],
        stepwise=found.samples.dtype.kind != "f",
        held=held or (len(values) <= 2 and len(set(values)) == 1),  # A constant, noted at the start and the end.
        timed=timed,
    )


def _one_of(name: str, copies: dict[Place, Signal | str]) -> Signal | str:
    """The signal of a name that may occur more than once, or why there is none."""
    signals = [copy for copy in copies.values() if isinstance(copy, Signal) and len(copy.time_s)]
    if not signals:
        return next((copy for copy in copies.values() if isinstance(copy, str)), "it has no samples.")
    densest = max(signals, key=lambda signal: len(signal.time_s))
    if all(signal is densest or densest.agrees_with(signal) for signal in signals):
        return densest
    choices = " or ".join(f'"{name}@{group + 1}"' for group, _ in copies)
    return f"several signals have this name, and they differ. Set the channel's column to {choices}."
