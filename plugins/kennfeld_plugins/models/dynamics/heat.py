"""The engine's own heat. Walls, coolant and oil follow the power slowly, and until they have, some channels are off.

All channels share the *heat gaps*: how far the power, seen through each of three slow lags, is from the present power.
Each channel has its own coefficients for them.
"""

import numpy as np

from kennfeld import Floats
from kennfeld_plugins.models.dynamics.evidence import is_clear_gain, regress, robust_losses
from kennfeld_plugins.models.dynamics.response import Response
from kennfeld_plugins.models.history import History

HEAT_LAGS_S = (50.0, 150.0, 450.0)
"""Sums of these three follow any time constant from 30 to 600 s closely."""
TERMS = 2 * len(HEAT_LAGS_S)
LEAST_GAIN = 0.002
"""Heat must take this share off a channel's loss, however many samples there are."""
SIGNIFICANT = 2.5
"""In standard errors. Few, as a model that was fitted without heat has taken much of it for the steady state."""
GREATEST_MISFIT = 0.04
"""Scaled. A model that errs by more would pass its own errors off as heat."""
LEAST_DURATION_S = 600.0
"""Shorter data cannot tell slow heat from the steady state."""


def heat_gaps(history: History, power: Floats) -> Floats:
    """For ``power`` as a share of the map's greatest, shape (n, 3). Negative while the engine is too cold."""
    return np.column_stack([history.lagged(power, Response(lag_s=lag_s)) - power for lag_s in HEAT_LAGS_S])


def heat_terms(gaps: Floats, scaled: Floats) -> Floats:
    """The regressors of a channel with these scaled values. An effect may be a fixed amount, or grow with the value."""
    return np.hstack([gaps, gaps * scaled[:, None]])


def identify_heat(terms: Floats, residuals: Floats) -> Floats:
    """The coefficients that explain the residuals of a model without heat; zeros unless that is clear.

    Both arguments are in standard deviations of the residuals.
    """
    # The model may have made up for the mean effect, so a constant is fitted too.
    design = np.column_stack([terms, np.ones(len(terms))])
    coefficients, _ = regress([design], [residuals])
    without = robust_losses(residuals - np.median(residuals))
    with_heat = robust_losses(residuals - design @ coefficients)
    evident = with_heat.sum() < (1 - LEAST_GAIN) * without.sum() and is_clear_gain(without - with_heat, SIGNIFICANT)
    return coefficients[:-1] if evident else np.zeros(TERMS)
