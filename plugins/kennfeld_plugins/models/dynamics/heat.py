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


def steady_terms(unit: Floats, power: Floats, scaled: Floats) -> Floats:
    """Regressors for what a model of the steady state may have taken in of the heat.

    Each heat gap is a past power less the present one, and the present one depends on the settings alone. So only the
    past's part tells heat from the steady state.
    """
    return np.column_stack([np.ones(len(unit)), unit, power, scaled, power * scaled])


def identify_heat(terms: Floats, steady: Floats, residuals: Floats, *, known: bool = False) -> Floats:
    """The coefficients of the heat's ``terms`` in the residuals of a model without heat; zeros unless they are clear.

    Args:
        terms: Like the next two, in standard deviations of the residuals.
        steady: See `steady_terms`.
        residuals: Sample less model.
        known: An earlier fit has shown that the channel feels the heat.
    """
    _, without = _regressed(steady, residuals)
    coefficients, with_heat = _regressed(np.hstack([terms, steady]), residuals)
    gains = without - with_heat
    evident = gains.sum() > LEAST_GAIN * without.sum() and is_clear_gain(gains, SIGNIFICANT)
    return coefficients[:TERMS] if evident or known else np.zeros(TERMS)


def _regressed(design: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and each row's loss."""
    coefficients, _ = regress([design], [residuals])
    return coefficients, robust_losses(residuals - design @ coefficients)
