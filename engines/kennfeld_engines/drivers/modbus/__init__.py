"""The ``modbus`` oracle: a bench behind Modbus TCP, through pymodbus."""

from kennfeld_engines.drivers.modbus.oracle import ModbusOracle
from kennfeld_engines.drivers.modbus.register import Register

__all__ = ["ModbusOracle", "Register"]
