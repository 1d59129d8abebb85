"""Presets: named choices of a plugin for every step of a calibration."""
