"""Oracles for real benches: each speaks one protocol, and `rig` joins several."""
