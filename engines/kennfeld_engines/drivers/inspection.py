"""Lines for ``check --connect`` that several drivers have."""

from typing import Any

from kennfeld_engines.drivers.base import Constant


def describe_constant(constant: Constant[Any], raw_now: float) -> str:
    """What a device holds in a constant's place, and what a run will put there."""
    physical = constant.coding.conversion.physical
    return f"{constant.key} is {physical(raw_now):g}. A run holds it at {physical(constant.raw):g}."
