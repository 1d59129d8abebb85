"""Choosing the sweeps that improve the models."""
