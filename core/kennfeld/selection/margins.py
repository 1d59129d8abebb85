"""What a verdict counts against a total, by cause. Noise averages out over the cells; the other causes do not."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld.records.arrays import Bools, Floats
from kennfeld.records.corrections import Corrections
from kennfeld.records.cycle import Total
from kennfeld.records.engine_map import EngineMap
from kennfeld.records.points import Points
from kennfeld.study.schema import Study

DISTRUST = {"settling": 0.5, "backlash": 0.5}
"""The share of a correction that stays as a margin, since the corrections of all cells may be wrong in the same way."""


@attrs.frozen(kw_only=True, eq=False)
class Evidence:
    """What a run knows of a map's readings besides their scatter.

    Attributes:
        corrections: With a row for each cell; None without models.
        drift: Measurand to the share by which it was seen to change at the reference point.
        predicted: The cells whose errors are those of a model.
    """

    corrections: Corrections | None = None
    drift: Mapping[str, float] = attrs.field(factory=dict)
    predicted: Bools | bool = False


def accuracy_rate(study: Study, total: Total, points: Points) -> Floats:
    """What one second at each row may add to the total unseen, by the sensors' declared accuracy."""
    return _share_rate(total, points, {name: study.accuracy(name) for name in total.factors})


def margins(study: Study, total: Total, seconds: Floats, engine_map: EngineMap, evidence: Evidence) -> dict[str, float]:
    """Each cause's margin, in the total's unit. Causes without one are left out."""
    points = engine_map.points
    has_value = np.isfinite(total.rate(points))
    cells = _Cells(total, seconds * has_value)
    error_rate = _error_rate(total, points)
    of_models = np.where(evidence.predicted, error_rate, np.zeros(len(points)))
    of_readings = np.where(evidence.predicted, 0.0, error_rate)
    found = {
        "noise": 0.0,
        "drift": cells.sum(_excess_drift_rate(study, total, points, evidence.drift)),
        "model": study.fit.sigmas * cells.sum(of_models),  # A model errs alike in neighbouring cells.
    }
    variances = {"noise": cells.variance(of_readings)}
    if evidence.corrections:
        _add_corrections(study, cells, points, evidence.corrections, found, variances)
    for cause, margin in _random_margins(variances, study.strategy.sigmas).items():
        found[cause] += margin
    found["accuracy"] = cells.sum(accuracy_rate(study, total, points))
    return {cause: float(margin) for cause, margin in found.items() if margin > 0}


def _excess_drift_rate(study: Study, total: Total, points: Points, drift: Mapping[str, float]) -> Floats:
    """The drift that the accuracy does not cover. Within it, a sensor can go from one extreme to the other."""
    excess = {}
    for name, share in drift.items():
        covered = 2 * study.accuracy(name)
        excess[name] = max(share - covered, 0.0)
    return _share_rate(total, points, excess)


def _random_margins(variances: Mapping[str, float], sigmas: float) -> dict[str, float]:
    """Random errors of all causes add as squares. Each cause gets its share of the result."""
    standard_error = np.sqrt(sum(variances.values()))
    if not standard_error:
        return {}
    return {cause: sigmas * variance / standard_error for cause, variance in variances.items()}


@attrs.frozen(eq=False)
class _Cells:
    """Sums over the cells that have values."""

    total: Total
    seconds: Floats

    def sum(self, rate: Floats) -> float:
        return float(self.seconds @ np.nan_to_num(rate))

    def variance(self, error_rate: Floats) -> float:
        """Different readings err independently."""
        return float(np.sum((self.seconds * np.nan_to_num(error_rate)) ** 2))

    def rate(self, table: Points) -> Floats:
        """Like `Total.rate`, for a table that may lack channels."""
        rate = np.zeros(len(self.seconds))
        for name, factor in self.total.factors.items():
            if name in table.columns:
                rate += factor * table[name]
        return rate


def _add_corrections(
    study: Study,
    cells: _Cells,
    points: Points,
    corrections: Corrections,
    found: dict[str, float],
    variances: dict[str, float],
) -> None:
    """A limit must hold both as read and with each cell trimmed to its exact torque, as an ECU would run it."""
    torque = study.map.torque
    trimmed = torque in study.measurands and study.map.placement == "breakpoint"
    per_torque = cells.rate(corrections.per_torque) if trimmed else np.zeros(len(points))
    for cause, effect in corrections.effects.items():
        as_read = cells.sum(cells.rate(effect))
        through_torque = cells.sum(per_torque * effect[torque]) if trimmed else 0.0
        once_trimmed = as_read - through_torque
        if cause == "drift":  # The accuracy bounds the reading as it was. So a correction may raise a total only.
            found[cause] += max(as_read, once_trimmed, 0.0)
        else:
            found[cause] = DISTRUST[cause] * max(abs(as_read), abs(once_trimmed))
        variances[cause] = cells.variance(_error_rate(cells.total, effect))
        variances["noise"] = max(variances["noise"] - variances[cause], 0.0)  # The map's errors hold all causes.
    shortfall = study.grid.torque - points[torque]
    found["trimming"] = max(cells.sum(per_torque * shortfall), 0.0)
    variances["trimming"] = cells.variance(per_torque * points.error(torque))
    per_share_of_torque = np.abs(per_torque * points[torque])
    found["torque_accuracy"] = study.accuracy(torque) * cells.sum(per_share_of_torque)


def _error_rate(total: Total, points: Points) -> Floats:
    """The channels of one reading may err together, so their errors add."""
    errors = [abs(factor) * points.errors[name] for name, factor in total.factors.items() if name in points.errors]
    return np.asarray(np.sum(errors, axis=0) if errors else 0.0)


def _share_rate(total: Total, points: Points, shares: Mapping[str, float]) -> Floats:
    parts = [shares.get(name, 0.0) * np.abs(factor * points[name]) for name, factor in total.factors.items()]
    return np.asarray(np.sum(parts, axis=0))
