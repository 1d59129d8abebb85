"""Advisers: when a phase has measured enough."""
