"""Model-based calibration: a Gaussian process for each channel, and a map optimised on them."""
