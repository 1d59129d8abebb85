"""The ``fmu`` oracle: a co-simulation FMU as the engine, through FMPy."""

from kennfeld_engines.drivers.fmu.oracle import FmuOracle

__all__ = ["FmuOracle"]
