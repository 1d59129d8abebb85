"""The ``rig`` oracle: several oracles as one bench."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from kennfeld import BenchError, InputError, OracleInfo, RefusalError, Study, hookimpl, load_plugin
from kennfeld_engines.drivers.base import attempt, similar


@attrs.frozen(kw_only=True, eq=False)
class _Part:
    """One oracle of the rig, with the study as it sees it and the channels that it sets and reads."""

    name: str
    hooks: Any
    info: OracleInfo
    study: Study
    sets: tuple[str, ...]
    reads: tuple[str, ...]


_Step = Callable[[_Part], Any]


@attrs.define(kw_only=True, eq=False)
class RigOracle:
    """Several oracles as one bench, each owning some channels: a dynamometer, an ECU and an analyser, say.

    Attributes:
        parts: Name to an oracle's table, in the order in which they are written and read. A part that cannot tell
            which channels are its own, such as a ``function``, lists them under the further key ``channels``.
    """

    parts: Mapping[str, Mapping[str, Any]]
    _parts: list[_Part] = attrs.field(factory=list, init=False, repr=False)
    _failed: dict[_Part, BenchError] = attrs.field(factory=dict, init=False, repr=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        faults = [] if self.parts else ["oracle.parts: empty. Add a table such as [oracle.parts.dyno]."]
        loaded = [attempt(faults, _load, study, name, table) for name, table in self.parts.items()]
        self._parts = parts = [part for part in loaded if part]
        faults += _shared_channels(study, parts)
        scales = {part.info.time_scale for part in parts if part.info.hardware}
        if len(scales) > 1:
            faults.append("oracle.parts: their time_scale differs. Give all the same.")
        if faults:
            raise InputError(*faults)
        return OracleInfo(
            hardware=bool(scales),
            time_scale=min(scales, default=1.0),
            predicted=any(part.info.predicted for part in parts),
            actuators=tuple(name for part in parts for name in part.sets),
            measurands=tuple(name for part in parts for name in part.reads),
        )

    @hookimpl
    def prepare_oracle(self) -> None:
        _with_all(self._parts, lambda part: part.hooks.prepare_oracle())

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        if not self._parts:
            self.describe_oracle(study)
        self._failed.clear()
        states = saved or {}
        self._each(lambda part: part.hooks.open_oracle(study=part.study, saved=states.get(part.name)))

    @hookimpl
    def inspect_oracle(self) -> list[str]:
        return _named_lines(self._each(lambda part: part.hooks.inspect_oracle()))

    @hookimpl
    def find_obstacles(self) -> list[str]:
        return _named_lines(self._each(lambda part: part.hooks.find_obstacles()))

    @hookimpl
    def back_up_oracle(self, earlier: Any) -> Any:
        kept = earlier or {}
        backups = _with_all(self._parts, lambda part: part.hooks.back_up_oracle(earlier=kept.get(part.name)))
        return kept | _by_name(backups) or None

    @hookimpl
    def restore_oracle(self, backup: Any) -> None:
        concerned = [part for part in reversed(self._parts) if part.name in backup]
        _with_all(concerned, lambda part: part.hooks.restore_oracle(backup=backup[part.name]))
        if gone := [name for name in backup if name not in self.parts]:
            raise BenchError(f"{', '.join(gone)} cannot be restored: the rig has no such part any more.")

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
        if self._failed:
            raise _joint_error(self._failed)
        from_setters: dict[str, float] = {}
        from_readers: dict[str, float] = {}
        for part, sample in samples.items():
            from_setters |= {name: sample[name] for name in part.sets if name in sample}
            from_readers |= {name: sample[name] for name in part.reads if name in sample}
        return from_setters | from_readers  # A part that was told to read a position knows it better.

    @hookimpl
    def save_oracle(self) -> Any:
        return _by_name({part: part.hooks.save_oracle() for part in self._parts}) or None

    @hookimpl
    def oracle_notes(self, settings: Mapping[str, Any] | None) -> list[str]:
        return _named_lines({part: part.hooks.oracle_notes(settings=settings) for part in self._parts})

    @hookimpl
    def close_oracle(self) -> None:
        self._failed.clear()
        self._each(lambda part: part.hooks.close_oracle())

    def _each(self, step: _Step) -> dict[_Part, Any]:
        """Take a step with every part that has not failed.

        A part that sets nothing fails only the reading, so that a dead analyser never keeps the engine from parking.
        """
        answers, errors = _try_all([part for part in self._parts if part not in self._failed], step)
        self._failed |= {part: error for part, error in errors.items() if not part.sets}
        if fatal := {part: error for part, error in errors.items() if part.sets}:
            raise _joint_error(fatal)
        return answers


def _try_all(parts: Iterable[_Part], step: _Step) -> tuple[dict[_Part, Any], dict[_Part, BenchError]]:
    """Answers and errors by part. One failure stops no other part: each needs its heartbeat, or its closing."""
    answers = {}
    errors = {}
    for part in parts:
        try:
            answers[part] = step(part)
        except BenchError as error:
            errors[part] = error
        except Exception as error:  # A driver's own bug must name its part too.
            errors[part] = BenchError(f"the driver failed ({type(error).__name__}: {error}).")
    return answers, errors


def _with_all(parts: Iterable[_Part], step: _Step) -> dict[_Part, Any]:
    """The answers to a step that has to work with every part."""
    answers, errors = _try_all(parts, step)
    if errors:
        raise _joint_error(errors)
    return answers


def _joint_error(errors: Mapping[_Part, BenchError]) -> BenchError:
    only_refusals = all(isinstance(error, RefusalError) for error in errors.values())
    kind = RefusalError if only_refusals else BenchError
    return kind(" ".join(f"{part.name}: {error}" for part, error in errors.items()))


def _named_lines(answers: Mapping[_Part, list[str] | None]) -> list[str]:
    return [f"{part.name}: {line}" for part, lines in answers.items() for line in lines or ()]


def _by_name(answers: Mapping[_Part, Any]) -> dict[str, Any]:
    return {part.name: answer for part, answer in answers.items() if answer is not None}


def _shared_channels(study: Study, parts: list[_Part]) -> list[str]:
    faults = []
    for channel in study.channels:
        setters = [part.name for part in parts if channel in part.sets]
        readers = [part.name for part in parts if channel in part.reads]
        for verb, owners in (("sets", setters), ("reads", readers)):
            if len(owners) > 1:
                faults.append(f"oracle.parts: each of {' and '.join(owners)} {verb} {channel}. Leave it to one.")
    return faults


def _load(study: Study, name: str, table: Mapping[str, Any]) -> _Part:
    where = f"oracle.parts.{name}"
    options = dict(table)
    channels = options.pop("channels", None)
    hooks = load_plugin("oracle", options, where=where, folder=study.path.parent)
    if channels is not None:
        study = _narrowed(study, channels, where)
    info = _describe(hooks, study, where)
    if channels is None and None in (info.actuators, info.measurands):
        raise InputError(f'{where}: it cannot tell which channels are its own. List them: channels = ["...", ...].')
    owned = study.channels if channels is None else channels
    sets = study.actuators if info.actuators is None else info.actuators
    reads = study.measurands if info.measurands is None else info.measurands
    left_out = [actuator for actuator in sets if actuator in study.actuators and actuator not in owned]
    if info.hardware and info.actuators and left_out:
        raise InputError(f"{where}.channels: it leaves out {', '.join(left_out)}, which the part sets. Add them.")
    return _Part(
        name=name,
        hooks=hooks,
        info=info,
        study=study,
        sets=tuple(channel for channel in sets if channel in owned),
        reads=tuple(channel for channel in reads if channel in owned),
    )


def _narrowed(study: Study, channels: Any, where: str) -> Study:
    """The study with only the measurands that a part lists."""
    if not isinstance(channels, list | tuple):
        raise InputError(f"{where}.channels: it must be a list of the study's channels.")
    known = list(study.channels)
    if unknown := [str(name) for name in channels if name not in known]:
        raise InputError(*(f'{where}.channels: no channel "{name}". {similar(name, known)}' for name in unknown))
    measurands = {name: measurand for name, measurand in study.measurands.items() if name in channels}
    return attrs.evolve(study, measurands=measurands)


def _describe(hooks: Any, study: Study, where: str) -> OracleInfo:
    """A part's description. Its faults get the part's key in place of ``oracle``."""
    try:
        info: OracleInfo = hooks.describe_oracle(study=study)
    except InputError as error:
        faults = [re.sub(r"^oracle\b", lambda _: where, fault) for fault in error.faults]
        raise InputError(*faults) from error
    return info
