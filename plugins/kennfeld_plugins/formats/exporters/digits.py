"""Numbers for calibration files."""

import numpy as np


def digits(value: float) -> str:
    """The shortest decimal that reads back as the same float. It has no exponent, which some parsers misread."""
    return np.format_float_positional(value + 0.0, trim="0")
