"""Exporters of maps and of measurements."""
