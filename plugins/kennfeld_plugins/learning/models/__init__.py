"""Learning each channel from the samples."""
