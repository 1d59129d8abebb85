"""The ``can`` oracle: a bench on a CAN bus, described by a DBC."""

from kennfeld_engines.drivers.can.oracle import CanOracle

__all__ = ["CanOracle"]
