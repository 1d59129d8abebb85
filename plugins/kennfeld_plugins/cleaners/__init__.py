"""Cleaners: which measurements the solver may use."""
