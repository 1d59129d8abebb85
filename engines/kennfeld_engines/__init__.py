"""Oracles: simulated engines, the simulated bench and the drivers of real benches."""
