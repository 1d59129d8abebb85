"""Planners: where to measure next."""
