"""The numbers of one simulated cell. Tests and benchmarks may look at them; strategies cannot."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Floats
from kennfeld_engines.simulation.cell.kinds import Kind


@attrs.frozen(kw_only=True)
class DriftCourse:
    """A smooth course of time: the mean of some sine waves, never further from zero than ``amplitude``."""

    amplitude: float
    periods_s: tuple[float, ...]
    phases: tuple[float, ...]

    def share_at(self, time_s: Floats) -> Floats:
        """The share by which the value is off at these times."""
        total = np.zeros(np.shape(time_s))
        for period_s, phase in zip(self.periods_s, self.phases, strict=True):
            total += np.sin(math.tau * (time_s / period_s) + phase)
        return self.amplitude * (total / len(self.phases))


@attrs.frozen(kw_only=True)
class ActuatorEffects:
    """What lies between an actuator's command and the engine.

    Attributes:
        backlash: The dead band's width, in the actuator's unit. After a move, the engine gets half of it less.
        lag_s: The time constant of the air path behind it.
    """

    kind: Kind
    backlash: float
    lag_s: float


@attrs.frozen(kw_only=True)
class MeasurandEffects:
    """What lies between a measurand's steady state and its reading.

    Attributes:
        heat: The share by which it is off just after a step from no power to the map's highest.
        heat_shares: How much of that comes from the walls, the coolant and the oil.
        lag_s: The sensor's time constant, whether the cell or ``oracle.lag_s`` set it. Of two, the fast one.
        slow_share: The share of a step that follows with ``slow_lag_s`` instead.
        drifts: Cause to its course. Their factors multiply.
        noise_floor: A standard deviation in the measurand's unit.
        hold_s: The time between two new values; zero if each sample is new.
        hold_phase: How much of that time has passed when the run starts, as a share.
    """

    kind: Kind
    heat: float
    heat_shares: tuple[float, float, float]
    dead_time_s: float
    lag_s: float
    slow_lag_s: float
    slow_share: float
    drifts: Mapping[str, DriftCourse]
    noise_floor: float
    hold_s: float
    hold_phase: float
    glitch_rate: float

    @property
    def accuracy(self) -> float:
        """The most by which drift can put a settled mean off, as a share of the reading."""
        lowest_gain = math.prod(1 - drift.amplitude for drift in self.drifts.values())
        return 1 / lowest_gain - 1

    def gain_at(self, time_s: Floats) -> Floats:
        """A settled reading over the true value, at these times since the run's first sample."""
        gain = np.ones(np.shape(time_s))
        for drift in self.drifts.values():
            gain *= 1 + drift.share_at(time_s)
        return gain


@attrs.frozen(kw_only=True)
class CellParameters:
    """A whole cell, with its channels in the study's order.

    Attributes:
        heat_lags_s: The time constants of the walls, the coolant and the oil.
    """

    actuators: Mapping[str, ActuatorEffects]
    measurands: Mapping[str, MeasurandEffects]
    heat_lags_s: tuple[float, ...]
