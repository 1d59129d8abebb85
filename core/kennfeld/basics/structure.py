"""From TOML values to attrs records, with every fault reported and named by its key."""

import contextlib
import math
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

from kennfeld.basics.objects import Placeholder, has_hooks, is_object, name_of, plain
from kennfeld.basics.references import is_reference
from kennfeld.errors import InputError, did_you_mean

T = TypeVar("T")

LARGEST_NUMBER = 1e300
"""Sums and differences of larger ones overflow."""
REQUIRED_WITHOUT = "required_without"
"""In a field's metadata: the key that its default follows from. One of the two must be given."""

_WORDS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text in quotes",
    Path: "a path",
    Callable: "a function",
}


def structure(value: Any, kind: type[T], where: str, folder: Path) -> T:
    """Build ``kind`` from ``value``. Paths are taken relative to ``folder``.

    Nothing is coerced: ``"5"`` is no number and ``1`` is not true. NumPy's numbers and arrays count as numbers and
    lists. Where a table of any keys is expected, a plugin stands for the table that names it.

    Raises:
        InputError: With one fault for each wrong key, each starting with its dotted name under ``where``.
    """
    built: T = _build(value, kind, where, folder)
    return built


class Faults(list[str]):
    """Collects the faults of several steps, so that they are reported together."""

    def attempt(self, step: Callable[..., T], *args: Any, **kwargs: Any) -> T | None:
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


def whole_number(value: Any, where: str) -> int:
    """An argument that counts something, as Python's own integer."""
    return structure(value, int, where, Path())


def options_of(kind: Any) -> dict[str, Any]:
    """The attrs fields of a class by the keys that set them. Any other class has none."""
    if not attrs.has(kind):
        return {}
    with contextlib.suppress(NameError):  # A class that was defined inside a function may name what is gone.
        attrs.resolve_types(kind)
    return {field.alias: field for field in attrs.fields(kind) if field.init}


def describe(kind: Any) -> str:
    """What a key of this type takes, in a user's words."""
    if _is_union(kind):
        members = [member for member in typing.get_args(kind) if member is not types.NoneType]
        return " or ".join(dict.fromkeys(map(describe, members)))
    if typing.get_origin(kind) is Literal:
        choices = map(_show, typing.get_args(kind))
        return f"one of {', '.join(choices)}"
    if _has_fixed_length(kind):
        return f"a list of {len(typing.get_args(kind))} values"
    if _is_list(kind):
        return "a list"
    if attrs.has(kind) or _is_table(kind):
        return "a table"
    return _WORDS.get(_class_of(kind)) or getattr(kind, "DESCRIPTION", "a value")


def _build(value: Any, kind: Any, where: str, folder: Path) -> Any:
    if kind is Any or isinstance(value, Placeholder):
        return value
    members = typing.get_args(kind) if _is_union(kind) else [kind]
    for member in members:
        if _fits(value, member):
            return _build_fitting(value, member, where, folder)
    converted = plain(value)
    if type(converted) is not type(value):
        return _build(converted, kind, where, folder)
    raise InputError(f"{where}: found {_show(value)}, but it must be {describe(kind)}.")


def _fits(value: Any, kind: Any) -> bool:
    """Whether the value is of the right sort. What is inside a table or a list is checked later."""
    if typing.get_origin(kind) is Literal:
        same_type = [choice for choice in typing.get_args(kind) if type(choice) is type(value)]
        return value in same_type
    if attrs.has(kind):
        return isinstance(value, Mapping | kind)
    if _is_table(kind):
        return isinstance(value, Mapping) or (_item_kind(kind) is Any and _is_plugin(value))
    if _is_list(kind):
        return isinstance(value, list | tuple) and len(value) == len(_item_kinds(kind, value))
    if kind in (float, int):
        is_number = isinstance(value, kind | int) and not isinstance(value, bool)
        return is_number and abs(value) < LARGEST_NUMBER
    if kind is Path:
        return isinstance(value, str | Path)
    if _class_of(kind) is np.ndarray:
        return isinstance(value, list | np.ndarray)
    try:
        return isinstance(value, _class_of(kind))
    except TypeError:  # An annotation that cannot be checked, such as a protocol.
        return True


def _build_fitting(value: Any, kind: Any, where: str, folder: Path) -> Any:
    if attrs.has(kind) and isinstance(value, Mapping):
        return _build_record(value, kind, where, folder)
    if _is_table(kind):
        return _build_table(value, kind, where, folder)
    if _is_list(kind):
        return _build_list(value, kind, where, folder)
    if kind is float:
        return float(value)
    if kind is Path:
        return folder / Path(value).expanduser()
    if _class_of(kind) is np.ndarray:
        return np.asarray(value)
    return value


def _build_table(table: Any, kind: Any, where: str, folder: Path) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        return {"plugin": table}
    faults = Faults()
    built = {}
    item_kind = _item_kind(kind)
    for key, item in table.items():
        built[key] = faults.attempt(_build, item, item_kind, f"{where}.{key}", folder)
    faults.check()
    return built


def _build_list(items: Sequence[Any], kind: Any, where: str, folder: Path) -> Iterable[Any]:
    faults = Faults()
    built = []
    for index, item_kind in enumerate(_item_kinds(kind, items)):
        item = faults.attempt(_build, items[index], item_kind, f"{where}[{index}]", folder)
        built.append(item)
    faults.check()
    return built if typing.get_origin(kind) is list else tuple(built)


def _build_record(table: Mapping[str, Any], kind: Any, where: str, folder: Path) -> Any:
    fields = options_of(kind)
    prefix = f"{where}." if where else ""
    faults = Faults()
    for key in table:
        if key not in fields:
            hint = did_you_mean(str(key), fields)
            faults.append(f"{prefix}{key}: unknown key. {hint}")
    values = {}
    for key, field in fields.items():
        if key in table:
            values[key] = faults.attempt(_build_field, table[key], field, prefix + key, folder)
        elif _is_required(field, table):
            faults.append(f"{prefix}{key}: missing. Add it as {describe(field.type)}.")
    faults.check()
    try:
        return kind(**values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{where}: {_reason(error)}.") from error


def _is_required(field: Any, table: Mapping[str, Any]) -> bool:
    if REQUIRED_WITHOUT in field.metadata:
        return table.get(field.metadata[REQUIRED_WITHOUT]) is None
    return field.default is attrs.NOTHING


def _build_field(value: Any, field: Any, where: str, folder: Path) -> Any:
    built = _build(value, field.type or Any, where, folder)
    if not field.validator or field.converter:
        return built
    try:
        field.validator(None, field, built)
    except AttributeError:
        pass  # It compares with another field, so it has to wait for the whole record.
    except (ValueError, TypeError) as error:
        # attrs writes "'cells' must be >= 1: 0".
        reason = _reason(error).removeprefix(f"'{field.name}' ")
        raise InputError(f"{where}: {reason.replace(': ', ', but is ')}.") from error
    return built


def _reason(error: Exception) -> str:
    text = error.args[0] if error.args else type(error).__name__
    return str(text).rstrip(".")


def _is_plugin(value: Any) -> bool:
    return is_reference(value) or has_hooks(value)


def _class_of(kind: Any) -> Any:
    return typing.get_origin(kind) or kind


def _is_union(kind: Any) -> bool:
    return typing.get_origin(kind) in (types.UnionType, typing.Union)


def _is_table(kind: Any) -> bool:
    return typing.get_origin(kind) in (dict, Mapping)


def _is_list(kind: Any) -> bool:
    return typing.get_origin(kind) in (tuple, list, Sequence)


def _has_fixed_length(kind: Any) -> bool:
    return typing.get_origin(kind) is tuple and Ellipsis not in typing.get_args(kind)


def _item_kind(table_kind: Any) -> Any:
    return typing.get_args(table_kind)[1]


def _item_kinds(list_kind: Any, items: Sequence[Any]) -> Sequence[Any]:
    kinds = typing.get_args(list_kind)
    return kinds if _has_fixed_length(list_kind) else [kinds[0]] * len(items)


def _show(value: Any) -> str:
    """A value as TOML spells it."""
    is_inf_or_nan = isinstance(value, float) and not math.isfinite(value)
    if isinstance(value, bool) or is_inf_or_nan:
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a table"
    if isinstance(value, str):
        return f'"{value}"'
    if is_object(value):
        return f"the object {name_of(value)}"
    return str(value)[:60]
