"""Readers of measurement files and of existing calibrations."""
