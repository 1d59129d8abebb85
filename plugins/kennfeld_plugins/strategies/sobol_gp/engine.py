"""The channels of a study that a map depends on, each as a Gaussian process."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats, Origin, Points, Study
from kennfeld_plugins.strategies.sobol_gp.boundary import Boundary, fit_boundaries
from kennfeld_plugins.strategies.sobol_gp.gp import ChannelGp

_EXPLAINED = 0.8
_CLOSE = 0.15  # A channel is watched if it came this near to an end of its range, as a share of what it spanned.


@attrs.frozen(kw_only=True, eq=False)
class EngineModel:
    """Models over ``study.domain.to_unit``.

    Attributes:
        bounds: For each channel that may leave its range, the least and the most `ChannelGp.score` to aim for.
        cliffs: The boundaries of the channels whose breaches their process does not explain.
    """

    study: Study
    channels: Mapping[str, ChannelGp]
    bounds: Mapping[str, tuple[float, float]]
    cliffs: tuple[Boundary, ...]

    @classmethod
    def fit(cls, study: Study, rows: Points, seen: Points, tunings: Mapping[str, Floats]) -> "EngineModel":
        """Fit to ``rows``. ``seen`` shows which channels come near their limits; ``tunings`` may hold earlier ones."""
        watched = {name: ends for name in study.measurands if any(ends := _near_ends(study, name, seen))}
        unit, channels, bounds = study.domain.to_unit(rows.matrix(study.actuators)), {}, {}
        for name in study.measurands:
            known = np.isfinite(rows[name])
            if name in study.judged or (name in watched and known.sum() > 1):
                channels[name] = ChannelGp(unit[known], rows[name][known], tunings.get(name))
        for name in (name for name in channels if name in watched):
            # Stay inside by the model's usual error, and a little more for the noise of single samples.
            margin = 2 * channels[name].error + 0.05
            low, high = channels[name].score(np.array(study.measurands[name].range))
            bounds[name] = (
                low + margin if watched[name][0] else -np.inf,
                high - margin if watched[name][1] else np.inf,
            )
        cliffs = []
        for name, boundary in fit_boundaries(study, seen).items():
            if name in bounds:
                scores = channels[name].predict_score(boundary.breaches)[0]
                if np.mean((scores < bounds[name][0]) | (scores > bounds[name][1])) >= _EXPLAINED:
                    continue
            cliffs.append(boundary)
        return cls(study=study, channels=channels, bounds=bounds, cliffs=tuple(cliffs))

    def predict(self, name: str, unit: Floats) -> tuple[Floats, Floats]:
        """A modelled channel or an actuator at each setting, shape (n,), and its gradient, shape (n, d)."""
        if name in self.channels:
            return self.channels[name].predict(unit)
        domain = self.study.domain
        axis = domain.names.index(name)
        slope = ((domain.upper - domain.lower) * (np.arange(len(domain.names)) == axis))[domain.dynamic]
        return domain.from_unit(unit)[:, axis], np.broadcast_to(slope, unit.shape)

    def allows(self, unit: Floats, slack: float = 0.0) -> Bools:
        """Which settings lie within `bounds`, widened by ``slack``, and short of every cliff."""
        allowed = np.ones(len(unit), bool)
        for name, (low, high) in self.bounds.items():
            score = self.channels[name].predict_score(unit)[0]
            allowed &= (score > low - slack) & (score < high + slack)
        for cliff in self.cliffs:
            allowed &= cliff.predict_score(unit)[0] < 0
        return allowed

    def points(self, settings: Floats) -> Points:
        """Predicted rows; NaN for the channels that have no model."""
        unit = self.study.domain.to_unit(settings)
        columns = {name: np.full(len(settings), np.nan) for name in self.study.measurands}
        columns |= {name: model.predict(unit)[0] for name, model in self.channels.items()}
        return Points(dict(zip(self.study.actuators, settings.T, strict=True)) | columns, origin=Origin.PREDICTED)


def can_fit(study: Study, rows: Points) -> bool:
    """Whether the rows hold enough different settings for a model."""
    dynamic = int(study.domain.dynamic.sum())
    return dynamic > 0 and len(np.unique(rows.matrix(study.actuators), axis=0)) >= dynamic + 4


def _near_ends(study: Study, name: str, seen: Points) -> tuple[bool, bool]:
    values, (low, high) = seen[name][np.isfinite(seen[name])], study.measurands[name].range
    if not values.size:
        return False, False
    close = _CLOSE * np.ptp(values)
    # Flows and concentrations cannot pass zero, however near they come.
    return bool(values.min() < low + close and not low <= 0 <= values.min()), bool(values.max() > high - close)
