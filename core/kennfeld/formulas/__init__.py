"""Computed channels: their arithmetic, their timing and their uncertainty."""
