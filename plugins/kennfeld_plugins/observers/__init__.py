"""Observers: they hear a run's events."""
