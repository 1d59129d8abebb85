"""One package for each way to calibrate: its preset, and the plugins that change together with it."""
