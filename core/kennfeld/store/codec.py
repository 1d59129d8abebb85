"""Nested values with arrays as bytes: an ``npz`` archive that holds a JSON tree. No pickle."""

import io
import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from kennfeld.records.points import Points


def encode(value: Any) -> bytes:
    """Pack JSON values, numeric arrays and `Points`, nested at will. Tuples come back as lists.

    Raises:
        TypeError: Something else is among them.
    """
    arrays: list[np.ndarray] = []

    def pack(node: Any) -> Any:
        if isinstance(node, Points):
            parts = {"columns": node.columns, "time_s": node.time_s, "origin": node.origin, "errors": node.errors}
            return {"points": pack(parts)}
        if isinstance(node, np.ndarray) and not node.dtype.hasobject:
            arrays.append(node)
            return {"array": len(arrays) - 1}
        if isinstance(node, Mapping):
            return {"items": [[pack(key), pack(item)] for key, item in node.items()]}
        return [pack(item) for item in node] if isinstance(node, list | tuple) else node

    tree, buffer = to_json(pack(value)), io.BytesIO()
    np.savez(buffer, *arrays, tree=np.frombuffer(tree.encode(), np.uint8))
    return buffer.getvalue()


def decode(blob: bytes) -> Any:
    """The inverse of `encode`."""
    archive = np.load(io.BytesIO(blob), allow_pickle=False)

    def unpack(node: Any) -> Any:
        if isinstance(node, list):
            return [unpack(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "points" in node:
            return Points(**unpack(node["points"]))
        if "array" in node:
            return archive[f"arr_{node['array']}"]
        return {tuple(key) if isinstance(key, list) else key: unpack(item) for key, item in node["items"]}

    return unpack(json.loads(archive["tree"].tobytes()))


def to_json(value: Any) -> str:
    """JSON, with NumPy's numbers and arrays as plain ones."""
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping | PurePath):
        return dict(value) if isinstance(value, Mapping) else str(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored; use JSON values and numeric arrays")
