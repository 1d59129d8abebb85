"""Model-based calibration as commercial tools do it: a Gaussian process for each channel, and a map optimised on them."""
