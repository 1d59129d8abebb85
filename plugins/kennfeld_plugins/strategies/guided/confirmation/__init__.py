"""Proving the map on the engine, cell by cell."""
