"""A tolerant reader of the part of A2L (ASAM MCD-2 MC) that finds and converts values, curves and maps."""
