"""Checking a finished map as an ECU would use it: interpolated, along the cycles."""
