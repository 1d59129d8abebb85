"""A study as nested tables: read from TOML, overridden key by key, and laid over a preset."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from kennfeld.basics.structure import Faults
from kennfeld.basics.text import read_text
from kennfeld.errors import InputError

Overrides: TypeAlias = Iterable[str] | Mapping[str, Any]


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, however Windows saved it."""
    text = read_text(path, max_bytes=10_000_000)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path}: its lists or tables are nested too deeply. Flatten them.") from error
    except ValueError as error:
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet", ".mf4", ".mdf"):
            raise InputError(f"{path}: this is no TOML file. The study comes first, then the data.") from error
        line = re.search(r"line (\d+)", str(error))
        culprit = "".join(text.split("\n")[int(line[1]) - 1 :][:1]) if line else ""
        raise InputError(f"{path}: not valid TOML: {error}. {_cure(culprit)}") from error


def _cure(line: str) -> str:
    if "\\" in line:
        return "Write paths with / or in 'single quotes'."
    if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
        return "Replace the typographic quotes by plain ones."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point."
    if re.search("[\u00a0\u2212\u2013]", line):
        return "Retype the line: it has a typographic space or dash."
    return f"Correct this line: {line.strip()[:80]}" if line.strip() else "Look for an unclosed bracket or quote."


def override(document: Mapping[str, Any], overrides: Overrides) -> dict[str, Any]:
    """A copy with ``dotted.key=value`` applied. A list is entered by index, from 0, or by an entry's ``name``."""
    changed, faults = copy.deepcopy(dict(document)), Faults()
    for key, value in parse_overrides(overrides).items():
        faults.attempt(_set, changed, key, copy.deepcopy(value))
    faults.check()
    return changed


def parse_overrides(overrides: Overrides) -> dict[str, Any]:
    """Dotted key to value. A value that is not TOML is taken as text, so that it needs no quotes."""
    if isinstance(overrides, Mapping):
        return dict(overrides)
    parsed = {}
    for entry in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, text = entry.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {entry}: write it as dotted.key=value, such as strategy.preset=paper.")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            parsed[key.strip()] = text.strip()
    return parsed


def _set(document: dict[str, Any], key: str, value: Any) -> None:
    parts = [quoted or bare for quoted, bare in re.findall(r'"([^"]+)"|([^.\[\]"]+)', key)]
    node: Any = document
    for depth, part in enumerate(parts):
        slot: Any = part
        if isinstance(node, list):
            slots = {str(i): i for i in range(len(node))}
            slots |= {item["name"]: i for i, item in enumerate(node) if isinstance(item, dict) and "name" in item}
            if part not in slots:
                raise InputError(f"--set {key}: {'.'.join(parts[:depth])} is a list. Name one of: {', '.join(slots)}.")
            slot = slots[part]
        elif not isinstance(node, dict):
            raise InputError(f"--set {key}: {'.'.join(parts[:depth])} is a value, not a table. Set it as a whole.")
        if depth == len(parts) - 1:
            node[slot] = value
        else:
            node = node[slot] if isinstance(node, list) else node.setdefault(slot, {})


def merge(defaults: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """``own`` over ``defaults``. A table that names another plugin inherits none of the default's options."""
    if "plugin" in defaults and own.get("plugin", defaults["plugin"]) != defaults["plugin"]:
        return dict(own)
    merged = dict(defaults)
    for key, value in own.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def flatten(node: Any, prefix: str = "") -> dict[str, Any]:
    """Every value under its dotted key."""
    if isinstance(node, Mapping):
        children = [(f"{prefix}.{key}" if prefix else key, child) for key, child in node.items()]
    elif isinstance(node, list | tuple):
        children = [(f"{prefix}[{i}]", child) for i, child in enumerate(node)]
    else:
        return {prefix: node}
    return {key: value for name, child in children for key, value in flatten(child, name).items()}
