"""The ``rig`` oracle: several oracles as one bench."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl, load_plugin
from kennfeld_engines.drivers.base import attempt, similar


@attrs.frozen(kw_only=True)
class _Part:
    """One oracle of the rig, with the study as it sees it and the channels that it sets and reads."""

    name: str
    hooks: Any
    info: OracleInfo
    study: Study
    sets: tuple[str, ...]
    reads: tuple[str, ...]


@attrs.define(kw_only=True, eq=False)
class RigOracle:
    """Several oracles as one bench, each owning some channels: a dynamometer, an ECU and an analyser, say.

    Attributes:
        parts: Name to an oracle's table, in the order in which they are written and read. A part that cannot tell
            which channels are its own, such as a ``function``, lists them under the further key ``channels``.
    """

    parts: Mapping[str, Mapping[str, Any]]
    _parts: list[_Part] = attrs.field(factory=list, init=False, repr=False)
    _lost: dict[str, str] = attrs.field(factory=dict, init=False, repr=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        faults = [] if self.parts else ["oracle.parts: empty. Add a table such as [oracle.parts.dyno]."]
        parts = [attempt(faults, _load, study, name, table) for name, table in self.parts.items()]
        self._parts = [part for part in parts if part]
        for name in study.channels:
            for verb in ("sets", "reads"):
                owners = [part.name for part in self._parts if name in getattr(part, verb)]
                if len(owners) > 1:
                    faults.append(f"oracle.parts: each of {' and '.join(owners)} {verb} {name}. Leave it to one.")
        scales = {part.info.time_scale for part in self._parts if part.info.hardware}
        if len(scales) > 1:
            faults.append("oracle.parts: their time_scale differs. Give all the same.")
        if faults:
            raise InputError(*faults)
        return OracleInfo(
            hardware=bool(scales),
            time_scale=min(scales, default=1.0),
            predicted=any(part.info.predicted for part in self._parts),
            actuators=tuple(name for part in self._parts for name in part.sets),
            measurands=tuple(name for part in self._parts for name in part.reads),
        )

    @hookimpl
    def prepare_oracle(self) -> None:
        for part in self._parts:
            part.hooks.prepare_oracle()

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        if not self._parts:
            self.describe_oracle(study)
        self._lost.clear()
        self._each(lambda part: part.hooks.open_oracle(study=part.study, saved=(saved or {}).get(part.name)))

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        def write(part: _Part) -> None:
            # A model needs the whole setting, also where other parts move the engine.
            names = part.sets if part.info.hardware else part.study.actuators
            part.hooks.write_actuators(setting={name: setting[name] for name in names})

        self._each(write)

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        samples = self._each(lambda part: part.hooks.read_channels())
        if self._lost:
            raise BenchError(" ".join(self._lost.values()))
        # A part that was told to read a position knows better than the one that sets it.
        positions = {name: sample[name] for part, sample in samples for name in part.sets if name in sample}
        return positions | {name: sample[name] for part, sample in samples for name in part.reads if name in sample}

    @hookimpl
    def save_oracle(self) -> Any:
        saved = {part.name: part.hooks.save_oracle() for part in self._parts}
        return {name: state for name, state in saved.items() if state is not None} or None

    @hookimpl
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        notes = [(part.name, part.hooks.oracle_notes(settings=settings) or []) for part in self._parts]
        return [f"{name}: {note}" for name, own in notes for note in own]

    @hookimpl
    def close_oracle(self) -> None:
        self._lost.clear()
        self._each(lambda part: part.hooks.close_oracle())

    def _each(self, step: Callable[[_Part], Any]) -> list[tuple[_Part, Any]]:
        """Take a step with every part, even if one fails: the others need their heartbeat, or their closing.

        A part that sets nothing fails only the reading, so that a dead analyser never keeps the engine from parking.
        """
        results, faults = [], []
        for part in self._parts:
            try:
                if part.name not in self._lost:
                    results.append((part, step(part)))
            except BenchError as error:
                if part.sets:
                    faults.append(f"{part.name}: {error}")
                else:
                    self._lost[part.name] = f"{part.name}: {error}"
        if faults:
            raise BenchError(" ".join(faults))
        return results


def _load(study: Study, name: str, table: Mapping[str, Any]) -> _Part:
    where, options = f"oracle.parts.{name}", dict(table)
    channels = options.pop("channels", None)
    hooks = load_plugin("oracle", options, where=where, folder=study.path.parent)
    if channels is not None:
        if not isinstance(channels, list | tuple):
            raise InputError(f"{where}.channels: it must be a list of the study's channels.")
        if unknown := [str(own) for own in channels if not isinstance(own, str) or own not in study.channels]:
            raise InputError(
                *(f'{where}.channels: no channel "{own}". {similar(own, study.channels)}' for own in unknown)
            )
        study = attrs.evolve(
            study, measurands={key: value for key, value in study.measurands.items() if key in channels}
        )
    try:
        info: OracleInfo = hooks.describe_oracle(study=study)
    except InputError as error:
        raise InputError(*(re.sub(r"^oracle\b", lambda _: where, fault) for fault in error.faults)) from error
    if channels is None and None in (info.actuators, info.measurands):
        raise InputError(f'{where}: it cannot tell which channels are its own. List them: channels = ["...", ...].')
    owned = study.channels if channels is None else channels
    sets = study.actuators if info.actuators is None else info.actuators
    reads = study.measurands if info.measurands is None else info.measurands
    if info.hardware and info.actuators and (left := [own for own in sets if own in study.actuators.keys() - owned]):
        raise InputError(f"{where}.channels: it leaves out {', '.join(left)}, which the part sets. Add them.")
    return _Part(
        name=name,
        hooks=hooks,
        info=info,
        study=study,
        sets=tuple(own for own in sets if own in owned),
        reads=tuple(own for own in reads if own in owned),
    )
