"""Choosing and calling the reader for a file."""

import functools
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.basics.structure import Faults, structure
from kennfeld.basics.text import read_bytes
from kennfeld.errors import InputError, KennfeldError, PluginError, did_you_mean
from kennfeld.plugins import find_class, installed, load_plugin
from kennfeld.records.files import Calibration, Table, fits_any

# Suffixes mislead: ".dat" is MDF from INCA and text from elsewhere, and workbooks get renamed to ".csv".
_SIGNATURES = {b"MDF     ": "mdf", b"UnFinMF ": "mdf", b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}
_TEXT = ("csv", "tsv", "txt")


def read_table(path: Path, options: Mapping[str, Any], *, where: str, wanted: Collection[str] = ()) -> Table:
    """Read a table with the reader that ``options["plugin"]``, the suffix or the file's first bytes name.

    Args:
        path: The file.
        options: The readers' options. One that only other readers have is ignored.
        where: The options' dotted key, for messages.
        wanted: Names of the columns that are needed, which also help to find the header. Empty for all.

    Raises:
        InputError: An option is wrong, or the file cannot be read.
    """
    table: Table = _read("read_table", Table, Path(path), options, where, wanted=fits_any(wanted) if wanted else None)
    return table


def read_calibration(path: Path, options: Mapping[str, Any], *, where: str) -> Calibration:
    """Read an existing calibration. The reader is chosen as for `read_table`."""
    calibration: Calibration = _read("read_calibration", Calibration, Path(path), options, where)
    return calibration


def check_reader_options(options: Mapping[str, Any], *, where: str) -> None:
    """Refuse keys that no installed reader has, and values that their readers do not take."""
    faults = Faults()
    if "plugin" in options:
        faults.attempt(find_class, "reader", options["plugin"], f"{where}.plugin")
    if keys := options.keys() - {"plugin"}:
        readers = {name: Faults().attempt(_fields, name, where) or [] for name in installed("reader")}
        known = {field.alias for fields in readers.values() for field in fields}
        faults += [f"{where}.{key}: unknown key. {did_you_mean(key, known)}" for key in sorted(keys - known)]
        for field in (field for fields in readers.values() for field in fields if field.alias in keys):
            faults.attempt(structure, options[field.alias], field.type or Any, f"{where}.{field.alias}", Path())
    faults.check()


def _read(hook: str, kind: type, path: Path, options: Mapping[str, Any], where: str, **arguments: Any) -> Any:
    check_reader_options(options, where=where)
    start = read_bytes(path, count=8)
    name = options.get("plugin") or _choose(path, start)
    call = getattr(_load(name, options, where), hook)
    if not call.get_hookimpls():
        needed = "a table, such as CSV, xlsx or MDF" if kind is Table else "a calibration, such as DCM or CDFX"
        raise InputError(f'{path}: it is read as "{name}", but must be {needed}. Check the path or {where}.plugin.')
    try:
        found = call(path=path, **arguments)
    except KennfeldError:
        raise
    except Exception as error:
        raise PluginError(f'{path}: the reader "{name}" failed ({type(error).__name__}: {error}).') from error
    if not isinstance(found, kind):
        raise PluginError(f'{path}: the reader "{name}" returned {type(found).__name__}, not a {kind.__name__}.')
    return found


def _choose(path: Path, start: bytes) -> str:
    suffix = path.suffix.lower().removeprefix(".")
    if suffix in installed("reader") and suffix not in (*_TEXT, "xlsx"):
        return suffix
    for signature, reason in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(f"{path}: this file is {reason}.")
    by_content = [name for signature, name in _SIGNATURES.items() if start.startswith(signature)]
    return by_content[0] if by_content else suffix if suffix in (*_TEXT, "xlsx") else "txt"


def _load(name: str, options: Mapping[str, Any], where: str) -> Any:
    own = {field.alias for field in _fields(name, where)}
    return load_plugin("reader", {key: options[key] for key in options if key in own} | {"plugin": name}, where=where)


@functools.cache
def _fields(name: str, where: str) -> list[Any]:
    """A reader's options."""
    kind, _ = find_class("reader", name, f"{where}.plugin")
    return [field for field in attrs.fields(attrs.resolve_types(kind)) if field.init] if attrs.has(kind) else []
