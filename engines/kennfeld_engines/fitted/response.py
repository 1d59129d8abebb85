"""How a sensor trails the engine, found from rows in time order: a dead time, then a first-order lag."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import attrs
import numpy as np
from scipy.signal import lfilter

from kennfeld import Bools, Floats

_DELAYS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 30, 40, 50)
_LAGS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 45, 60)
_WORTHWHILE = 0.9  # A response must cut the squared error to this share, so that chance finds none.


@attrs.frozen
class Response:
    """A sensor's dead time and time constant, both in rows. ``shift`` is the plain delay that comes closest."""

    delay: int = 0
    lag: float = 0
    shift: int = attrs.field(default=0, eq=False)

    def apply(self, values: Floats) -> Floats:
        """What the sensor shows of each column, if the first row had held for a long time."""
        late = values[np.maximum(np.arange(len(values)) - self.delay, 0)]
        if not self.lag:
            return late
        kept = np.exp(-1 / self.lag)
        return lfilter([1 - kept], [1, -kept], late - late[0], axis=0) + late[0]

    def settled(self, rows: int) -> Bools:
        """Which rows of a series no longer depend much on what happened before it began."""
        return np.arange(rows) >= min(self.delay + 2 * self.lag, rows // 2)


def identify_response(inputs: Sequence[Floats], outputs: Sequence[Floats]) -> Response:
    """The response with which a quadratic in the inputs explains the outputs best.

    Args:
        inputs: One array of shape (n, d) for each unbroken series.
        outputs: The channel's values, shape (n,) each; NaN where there is none.
    """
    terms, values = [_quadratic(series) for series in inputs], np.concatenate(outputs)
    known = np.isfinite(values)
    if known.sum() < 5 * terms[0].shape[1]:
        return Response()
    errors: dict[Response, float] = {}

    def error(response: Response) -> float:
        if response not in errors:
            design = np.vstack([response.apply(series) for series in terms])[known]
            weights = np.linalg.lstsq(design.T @ design, design.T @ values[known])[0]
            errors[response] = float(np.mean((design @ weights - values[known]) ** 2))
        return errors[response]

    best = min((Response(delay) for delay in _DELAYS), key=error)
    # A lag looks like a delay of about its own length, so trade the one for the other.
    shorter = [Response(delay, lag) for lag in _LAGS for delay in _near(best.delay - lag * 0.7, 1 + lag / 2)]
    best = attrs.evolve(min([best, *shorter], key=error), shift=best.delay)
    return best if error(best) < _WORTHWHILE * error(Response()) - 1e-12 * np.nanvar(values) else Response()


def _near(delay: float, within: float) -> list[int]:
    return [candidate for candidate in _DELAYS if abs(candidate - max(delay, 0)) <= within]


def _quadratic(inputs: Floats) -> Floats:
    columns = [np.ones(len(inputs)), *(inputs - 0.5).T]
    return np.stack([first * second for first, second in combinations_with_replacement(columns, 2)], axis=1)
