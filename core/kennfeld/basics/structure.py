"""From TOML values to attrs records, with every fault reported and named by its key."""

import math
import types
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

import attrs

from kennfeld.errors import InputError, did_you_mean

T = TypeVar("T")
_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes", Path: "a path"}


def structure(value: Any, kind: type[T], where: str, folder: Path) -> T:
    """Build ``kind`` from ``value``. Paths are taken relative to ``folder``.

    Nothing is coerced: ``"5"`` is no number and ``1`` is not true.

    Raises:
        InputError: With one fault for each wrong key, each starting with its dotted name under ``where``.
    """
    built: T = _build(value, kind, where, folder)
    return built


class Faults(list[str]):
    """Collects the faults of several steps, so that they are reported together."""

    def attempt(self, step: typing.Callable[..., T], *args: Any, **kwargs: Any) -> T | None:
        """The step's result, or None with its faults noted."""
        try:
            return step(*args, **kwargs)
        except InputError as error:
            self.extend(error.faults)
            return None

    def check(self) -> None:
        """Raise what was collected, if anything."""
        if self:
            raise InputError(*dict.fromkeys(self))


def _build(value: Any, kind: Any, where: str, folder: Path) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin in (types.UnionType, typing.Union):
        fitting = [member for member in arguments if _has_form(value, member)]
        if fitting:
            return _build(value, fitting[0], where, folder)
    elif _has_form(value, kind):
        if attrs.has(kind):
            return _build_record(value, kind, where, folder)
        if origin in (dict, Mapping):
            parts = [(item, arguments[1], f"{where}.{key}") for key, item in value.items()]
            return dict(zip(value, _build_all(parts, folder), strict=True))
        if origin in (tuple, list, Sequence):
            kinds = arguments if _is_fixed(kind) else [arguments[0]] * len(value)
            parts = [(item, kinds[i], f"{where}[{i}]") for i, item in enumerate(value)]
            return (list if origin is list else tuple)(_build_all(parts, folder))
        return float(value) if kind is float else folder / Path(value).expanduser() if kind is Path else value
    raise InputError(f"{where}: found {_show(value)}, but it must be {describe(kind)}.")


def _build_all(parts: list[tuple[Any, Any, str]], folder: Path) -> list[Any]:
    faults = Faults()
    built = [faults.attempt(_build, value, kind, where, folder) for value, kind, where in parts]
    faults.check()
    return built


def _build_record(table: Mapping[str, Any], kind: Any, where: str, folder: Path) -> Any:
    fields = {field.alias: field for field in attrs.fields(attrs.resolve_types(kind)) if field.init}
    prefix, faults, values = f"{where}." if where else "", Faults(), {}
    faults += [f"{prefix}{key}: unknown key. {did_you_mean(key, fields)}" for key in table if key not in fields]
    for key, field in fields.items():
        if key in table:
            values[key] = faults.attempt(_build_field, table[key], field, prefix + key, folder)
        elif field.default is attrs.NOTHING:
            faults.append(f"{prefix}{key}: missing. Add it as {describe(field.type)}.")
    faults.check()
    try:
        return kind(**values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{where}: {str(error.args[0]).rstrip('.')}.") from error


def _build_field(value: Any, field: Any, where: str, folder: Path) -> Any:
    built = _build(value, field.type or Any, where, folder)
    if field.validator and not field.converter:
        try:
            field.validator(None, field, built)
        except AttributeError:
            pass  # It compares with another field, so it has to wait for the whole record.
        except (ValueError, TypeError) as error:
            reason = str(error.args[0]).removeprefix(f"'{field.name}' ").rstrip(".").replace(": ", ", but is ")
            raise InputError(f"{where}: {reason}.") from error
    return built


def _is_fixed(kind: Any) -> bool:
    return typing.get_origin(kind) is tuple and typing.get_args(kind)[-1] is not Ellipsis


def _has_form(value: Any, kind: Any) -> bool:
    origin = typing.get_origin(kind)
    if origin is Literal:
        return any(value == choice and type(value) is type(choice) for choice in typing.get_args(kind))
    if attrs.has(kind) or origin in (dict, Mapping):
        return isinstance(value, Mapping)
    if origin in (tuple, list, Sequence):
        return isinstance(value, list | tuple) and (not _is_fixed(kind) or len(value) == len(typing.get_args(kind)))
    if kind in (float, int):
        return isinstance(value, kind | int) and not isinstance(value, bool) and abs(value) < 1e300
    return isinstance(value, str | Path if kind is Path else kind)


def describe(kind: Any) -> str:
    """What a key of this type takes, in a user's words."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(describe(member) for member in arguments if member is not types.NoneType)
    if origin is Literal:
        return "one of " + ", ".join(map(_show, arguments))
    if origin in (tuple, list, Sequence):
        return f"a list of {len(arguments)} values" if _is_fixed(kind) else "a list"
    return "a table" if attrs.has(kind) or origin in (dict, Mapping) else _WORDS.get(kind, "a value")


def _show(value: Any) -> str:
    if isinstance(value, bool) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value).lower()
    return "a table" if isinstance(value, Mapping) else f'"{value}"' if isinstance(value, str) else str(value)[:60]
