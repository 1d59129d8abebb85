"""What ``sobol-gp`` and the adviser share: a Gaussian process for each channel, and a map optimised on them."""
