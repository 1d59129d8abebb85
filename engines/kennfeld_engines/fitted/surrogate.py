"""A whole engine fitted to rows of measurements, and where those rows give it no support."""

from collections.abc import Collection, Mapping, Sequence

import attrs
import numpy as np
from scipy.spatial import KDTree

from kennfeld import Bools, Floats, Ints, Points
from kennfeld_engines.fitted.channel import ChannelModel, fit_channel
from kennfeld_engines.fitted.response import Response, identify_response

FOLDS = 5
_MOST_ROWS = 20_000
_BLOCK_ROWS = 500
_MOST_CENTRES = 600
_SLACK = 0.02  # Of an actuator's span in the data: so little beyond it is no extrapolation.


@attrs.frozen(kw_only=True, eq=False)
class Surrogate:
    """Models of the measurands.

    Attributes:
        actuators: Those that vary in the data. A *setting* here has a value for each of them.
        lower: Their least values in the data.
        upper: Their greatest.
        rows: How many rows it was fitted to.
        in_blocks: The rows look like a recording, so cross-validation held out whole stretches.
        centres: Rows that cover the data evenly, scaled to 0..1.
    """

    actuators: tuple[str, ...]
    lower: Floats
    upper: Floats
    rows: int
    in_blocks: bool
    centres: Floats
    channels: Mapping[str, ChannelModel]

    def predict(self, settings: Floats) -> dict[str, Floats]:
        """The steady state of each measurand at each setting, given as shape (n, d)."""
        unit = (settings - self.lower) / (self.upper - self.lower)
        return {name: model.predict(unit) for name, model in self.channels.items()}

    def outside(self, settings: Floats) -> dict[str, Bools]:
        """Which settings lie outside the data, by reason."""
        unit = (settings - self.lower) / (self.upper - self.lower)
        reasons = {}
        for name, column, low, high in zip(self.actuators, unit.T, self.lower, self.upper, strict=True):
            reasons[f"{name} below {low:g}"] = column < -_SLACK
            reasons[f"{name} above {high:g}"] = column > 1 + _SLACK
        tree = KDTree(self.centres)
        spacing = np.quantile(tree.query(self.centres, k=2)[0][:, 1], 0.95)
        far = tree.query(unit)[0] > 1.25 * spacing
        reasons["a combination far from every row"] = far & ~np.any(list(reasons.values()), axis=0)
        return {reason: which for reason, which in reasons.items() if which.any()}


def fit_surrogate(
    series: Sequence[Points],
    actuators: Sequence[str],
    measurands: Sequence[str],
    *,
    main: Collection[str],
    find_lag: bool,
) -> Surrogate:
    """Fit every measurand to ``actuators``, all of which must vary. Those in ``main`` get more care."""
    settings = np.vstack([points.matrix(actuators) for points in series])
    lower, upper = settings.min(axis=0), settings.max(axis=0)
    series = _thinned(series)
    inputs = [(points.matrix(actuators) - lower) / (upper - lower) for points in series]
    unit = np.vstack(inputs)
    centres, in_blocks = _spread(unit), _is_recording(unit)
    folds = _folds(unit, in_blocks)
    channels = {}
    for name in measurands:
        outputs = [points[name] for points in series]
        response = identify_response(inputs, outputs) if find_lag else Response()
        rows = 600 if name in main and not in_blocks else 200
        channels[name] = fit_channel(inputs, outputs, response=response, centres=centres, folds=folds, tuning_rows=rows)
    return Surrogate(
        actuators=tuple(actuators),
        lower=lower,
        upper=upper,
        rows=len(unit),
        in_blocks=in_blocks,
        centres=centres,
        channels=channels,
    )


def _thinned(series: Sequence[Points]) -> Sequence[Points]:
    """Evenly spaced stretches of data that are too many to fit. Single rows would lose the lag."""
    every = -(-sum(map(len, series)) // _MOST_ROWS)
    if every == 1:
        return series
    return [
        points.take(slice(start, start + _BLOCK_ROWS))
        for points in series
        for start in range(0, len(points), every * _BLOCK_ROWS)
    ]


def _spread(unit: Floats) -> Floats:
    """Distinct rows, each the farthest from those before it."""
    chosen: list[Floats] = []
    distance = np.full(len(unit), np.inf)
    while len(chosen) < _MOST_CENTRES and distance.max() > 1e-6:
        chosen.append(unit[np.argmax(distance)])
        distance = np.minimum(distance, ((unit - chosen[-1]) ** 2).sum(axis=1))
    return np.array(chosen)


def _is_recording(unit: Floats) -> bool:
    """Whether most rows nearly repeat the one before, so that holding out single rows would flatter the fit."""
    return bool(np.median(np.linalg.norm(np.diff(unit, axis=0), axis=1)) < 0.2 * np.linalg.norm(unit.std(axis=0)))


def _folds(unit: Floats, in_blocks: bool) -> Ints:
    if in_blocks:
        return np.arange(len(unit)) * (4 * FOLDS) // len(unit) % FOLDS
    setting = np.unique(unit, axis=0, return_inverse=True)[1]  # Repeats of a setting are held out together.
    return np.random.default_rng(0).permutation(setting.max() + 1)[setting] % FOLDS
