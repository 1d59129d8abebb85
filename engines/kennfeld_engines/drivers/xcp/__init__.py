"""The ``xcp`` oracle: an ECU behind XCP on Ethernet or CAN, described by an A2L."""

from kennfeld_engines.drivers.xcp.oracle import XcpOracle

__all__ = ["XcpOracle"]
