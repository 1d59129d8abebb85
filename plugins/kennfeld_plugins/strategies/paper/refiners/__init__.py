"""Refiners: where the boxes get finer."""
