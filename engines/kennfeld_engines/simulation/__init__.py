"""The simulated bench: noisy, lagging sensors round any steady-state engine."""
