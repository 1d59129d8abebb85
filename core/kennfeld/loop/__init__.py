"""The calibration loop and its steps."""
