"""The ``ak`` oracle: gas analysers that speak the AK protocol, on TCP or a serial line."""
