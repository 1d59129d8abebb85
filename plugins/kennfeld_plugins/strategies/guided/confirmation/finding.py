"""What the engine shows while it stands at one setting."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Floats, Ints, Points
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.models.history import through_lag
from kennfeld_plugins.strategies.guided.knowledge import Knowledge


@attrs.frozen(kw_only=True, eq=False)
class Finding:
    """The steady state at ``unit``.

    Attributes:
        values: Of each modelled channel, from all samples there, with the lag allowed for.
        errors: Their standard errors.
        reading: The steady-state reading, if one was taken.
        fits: Whether the reading lies within its cell's tolerance.
    """

    unit: Floats
    values: Mapping[str, float]
    errors: Mapping[str, float]
    reading: Points | None = None
    fits: bool = False

    @classmethod
    def here(cls, known: Knowledge, count: int) -> "Finding":
        """The models' values where the bench stands, corrected by their misses in the last ``count`` samples."""
        state, values, errors = known.state, {}, {}
        unit, times_s = known.aims.unit(state.position), state.study.bench.sample_s * np.arange(1, count + 1)
        for name, shown in expected(known, count).items():
            channel, seen = known.model[name], state.samples[name][-count:]
            steady, steepness = float(channel(unit)), float(channel.steepness(unit))
            # While a sensor is still on its way, errors in its lag and in the model show in it too.
            lingering = 0.2 * np.abs(shown - steady) + 2 * channel.misfit * steepness * np.exp(
                -times_s / (channel.lag_s + 1e-9)
            )
            noise = float(channel.scatter(seen[-1])) + 1e-9 * steepness
            weights = 1 / (1 + (lingering / noise) ** 2)
            weights /= weights.sum()
            values[name] = steady + float(weights @ (seen - shown))
            errors[name] = float(np.hypot(noise * np.linalg.norm(weights), weights @ lingering))
        return cls(unit=unit, values=values, errors=errors)

    @classmethod
    def read_before(cls, aims: Aims, reading: Points) -> "Finding":
        """A reading that fits its cell, and of which nothing else is known."""
        values = {name: float(reading[name][0]) for name in reading.columns}
        errors = {name: float(reading.error(name)[0]) for name in reading.columns}
        unit = aims.unit(reading.matrix(aims.study.actuators)[0])
        return cls(unit=unit, values=values, errors=errors, reading=reading, fits=True)

    def misses(self, aims: Aims, cell: int) -> tuple[Floats, Floats]:
        """How far each axis is from the cell's breakpoint, and the standard error of that, in tolerances."""
        tolerances = np.array([axis.tolerance[cell] for axis in aims.axes])
        misses = [abs(self.values[axis.name] - axis.target[cell]) for axis in aims.axes]
        return misses / tolerances, [self.errors[axis.name] for axis in aims.axes] / tolerances


def expected(known: Knowledge, count: int) -> dict[str, Floats]:
    """What the models say that the sensors show in the last ``count`` samples."""
    study, channels = known.state.study, known.model.channels
    run_up = int(6 * max(channel.lag_s for channel in channels.values()) / study.bench.sample_s)
    path = known.aims.unit(known.state.samples.take(slice(-count - 1 - run_up, None)).matrix(study.actuators))
    return {name: through_lag(c(path), c.lag_s, study.bench.sample_s)[-count:] for name, c in channels.items()}


def on_breakpoint(aims: Aims, readings: Points, cell: int | Ints) -> Floats:
    """The share of the cell's tolerance that each reading uses with its uncertainty; up to 1 will do."""
    sigmas, used = aims.study.strategy.sigmas, np.zeros(len(readings))
    for axis in aims.axes:
        miss = np.abs(readings[axis.name] - axis.target[cell]) + sigmas * readings.error(axis.name)
        used = np.maximum(used, miss / axis.tolerance[cell])
    return used
