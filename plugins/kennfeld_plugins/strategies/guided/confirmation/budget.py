"""The limited totals of a map that is partly confirmed, and the room that their uncertainty needs."""

from collections.abc import Mapping
from functools import cached_property

import attrs
import numpy as np

from kennfeld import Bools, Floats, Result
from kennfeld_plugins.map_optimiser.costs import bounded
from kennfeld_plugins.map_optimiser.problem import MapProblem
from kennfeld_plugins.strategies.guided.confirmation.logbook import Logbook
from kennfeld_plugins.strategies.guided.knowledge import Knowledge
from kennfeld_plugins.strategies.guided.tuning import TUNING

GREATEST_SURPRISE = 0.1
"""Scaled. The most that an unread cell is expected to differ from the models by."""
SOUNDNESS_SIGMAS = 2.0
"""Steps and ranges must hold by so many standard errors once a cell is trimmed."""
LONG_AVERAGE_S = 3600.0
"""Longer than any meter holds a value."""
ROUNDING = 1e-12
TINY = 1e-200


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Budget:
    """What a map has used of each limit, as the core would judge it now. In the units of `MapCosts`.

    Attributes:
        problem: Its offsets make the models agree with what was found in each cell.
        read: The cells that have a confirming reading.
        astray: Those of them that the core does not find within their tolerance and their windows.
        errors: Channel to the standard error of its value in each cell.
        margins: Cause to what the verdict counts against each limit. The sensors' accuracy is in the costs already.
    """

    known: Knowledge
    problem: MapProblem
    read: Bools
    astray: Bools
    errors: Mapping[str, Floats]
    margins: Mapping[str, Floats]

    @classmethod
    def of(cls, known: Knowledge, logbook: Logbook) -> "Budget":
        """For ``known.draft``, given what the visits found."""
        space = known.space
        judged, verdict = known.state.appraise(logbook.engine_map(known))
        confirmed = judged.confirmed & logbook.read
        offsets, errors = {}, {}
        for name, channel in known.models.by_name.items():
            found_at, values = known.draft.unit.copy(), np.full(space.cells, np.nan)
            errors[name] = np.zeros(space.cells)
            for cell, finding in logbook.findings.items():
                glance = finding.glance
                found_at[cell] = glance.unit
                values[cell] = judged.points[name][cell] if confirmed[cell] else glance.values.get(name, np.nan)
                errors[name][cell] = judged.points.error(name)[cell] if confirmed[cell] else glance.errors.get(name, 0)
            offsets[name] = np.nan_to_num(values - channel(found_at))
        return cls(
            known=known,
            problem=attrs.evolve(known.problem, offsets=offsets),
            read=logbook.read.copy(),
            astray=confirmed & ~space.fits(judged.points, np.arange(space.cells), share=1.0),
            errors=errors,
            margins=_margins(known, verdict),
        )

    def shares(self, unit: Floats) -> Floats:
        """What each cell adds to each limited total."""
        return self.known.costs.shares(self.problem.values(unit))[1:]

    @cached_property
    def exact(self) -> Floats:
        """The settings as an ECU would trim them, exactly onto the breakpoints."""
        on_breakpoints = self.known.space.study.map.placement == "breakpoint"
        return self.problem.trimmed(self.known.draft.unit, self.read & on_breakpoints)

    @property
    def excess(self) -> Floats:
        """By how much each limit is missed, with its margins. It holds at zero or less."""
        totals = self.shares(self.known.draft.unit).sum(axis=1)
        return np.asarray(totals + sum(self.margins.values()) - self.known.costs.bounds)

    @property
    def reserve(self) -> Floats:
        """How much of each limit to leave unused: the margins so far, and room for what the unread cells may show."""
        known, unit, unread = self.known, self.known.draft.unit, ~self.read
        study = known.space.study
        noise = self._noise_of_readings(self.average_s) * unread
        noise_margin = np.hypot(self.margins["noise"], study.strategy.sigmas * np.linalg.norm(noise, axis=1))
        other_margins = sum(margin for cause, margin in self.margins.items() if cause != "noise")
        model_errors = {
            name: np.minimum(known.models[name].scaled_error(unit), GREATEST_SURPRISE)
            * known.models[name].scale_slope(unit)
            for name in known.costs.factors
        }
        surprise = np.linalg.norm(np.hypot(self._in_totals(model_errors) * unread, noise), axis=1)
        unread_totals = np.abs(self.shares(unit)) @ unread
        allowance = TUNING.surprise_reserve * surprise + TUNING.unread_reserve * unread_totals
        return np.asarray(noise_margin + other_margins + self._foreseen_margins @ unread + allowance)

    @property
    def _foreseen_margins(self) -> Floats:
        """What each cell's reading will add to each limit by the sensors' present drift and the torque's accuracy."""
        known, unit = self.known, self.known.draft.unit
        now_s = np.array([3600 * known.state.bench_hours])
        by_torque = known.trimmer.per_torque(unit, known.costs.factors)
        torque_bias = known.space.study.accuracy(known.space.study.map.torque) * np.abs(known.space.study.grid.torque)
        margins = {}
        for name in known.costs.factors:
            channel = known.models[name]
            margins[name] = np.maximum(channel.drift.at(now_s) * channel(unit), 0)
            margins[name] += torque_bias * np.abs(by_torque.get(name, 0.0))
        return self._in_totals(margins)

    @cached_property
    def average_s(self) -> Floats:
        """How long to average in each cell: until a narrower margin would save less than the time is worth.

        The margin is ``sigmas * sqrt(sum(noise**2 / seconds))``. The least sum of its price and the time's has
        ``seconds`` in proportion to ``noise``.
        """
        known, study = self.known, self.known.space.study
        noise = self._noise_in_a_second / known.space.cells
        prices = bounded(known.draft.prices) * ~self.problem.hopeless(known.draft)
        margin_worth_s = prices * study.strategy.sigmas / (known.hour_worth / 3600)
        seconds_for_noise = (margin_worth_s / 2 / np.sqrt(noise.sum(axis=1) + TINY)) ** (2 / 3)
        seconds = np.minimum(noise * seconds_for_noise[:, None], TUNING.longest_limit_average * known.space.reading_s)
        return np.asarray(seconds.max(axis=0, initial=study.bench.least_average_s))

    @property
    def unsettled(self) -> dict[str, Floats]:
        """How far from its steady state each judged channel, but for the axes, may be while each cell is read."""
        costs = self.known.costs
        parts = np.abs(costs.shares(self.problem.values(self.known.draft.unit)))
        allowed = TUNING.unsettled_share * np.maximum(parts, TUNING.least_waiting_stake)
        gaps = {name: (allowed / (np.abs(factor) + TINY)).min(axis=0) for name, factor in costs.factors.items()}
        for name, window in self.known.space.measured_windows.items():
            values = self.problem.value(name, self.known.draft.unit)
            in_window = TUNING.unsettled_tolerance * np.abs(window.excess(values))
            gaps[name] = np.minimum(gaps.get(name, np.inf), in_window)
        return gaps

    @property
    def unsound(self) -> Bools:
        """Read cells that are `astray`, or that would break a step or a range, as they are or once trimmed."""
        return self.astray | self._beyond_a_step | self._beyond_a_range

    @property
    def _beyond_a_step(self) -> Bools:
        space, unit = self.known.space, self.known.draft.unit
        steps = space.steps.among(self.read)
        blur = np.hypot(*self._trimming_error[steps.pairs.T])
        excess = np.maximum(steps.excess(unit), steps.excess(self.exact) + SOUNDNESS_SIGMAS * blur)
        return steps.cells_of(excess > ROUNDING, space.cells)

    @property
    def _beyond_a_range(self) -> Bools:
        beyond = np.zeros_like(self.read)
        for end in self.known.models.range_ends:
            excess = end.sign * (self.problem.value(end.name, self.exact) - end.bound)
            beyond |= excess + SOUNDNESS_SIGMAS * self.errors[end.name] > 0
        return beyond & self.read

    @property
    def _trimming_error(self) -> Floats:
        """How far the noise leaves `exact` in doubt, as a change of the settings."""
        problem = self.problem
        axes = [axis.name for axis in problem.space.axes]
        nudged = attrs.evolve(problem, offsets={name: problem.offsets[name] + self.errors[name] for name in axes})
        return nudged.trimmed(self.exact, self.read) - problem.trimmed(self.exact, self.read)

    @cached_property
    def _noise_in_a_second(self) -> Floats:
        """The standard error of each cell's part in each total, times the root of a long time of averaging."""
        long_s = np.full(self.known.space.cells, LONG_AVERAGE_S)
        return np.asarray(self._noise_of_readings(long_s) * np.sqrt(LONG_AVERAGE_S))

    def _noise_of_readings(self, average_s: Floats) -> Floats:
        """The same for these times."""
        models, unit = self.known.models, self.known.draft.unit
        sample_s = self.known.space.study.bench.sample_s
        errors = {}
        for name in self.known.costs.factors:
            channel = models[name]
            errors[name] = channel.reading_noise(channel(unit), average_s, sample_s)
        return self._in_totals(errors)

    def _in_totals(self, errors: Mapping[str, Floats]) -> Floats:
        factors = self.known.costs.factors
        return np.sum([np.abs(factor[1:]) * errors[name] for name, factor in factors.items()], axis=0)


def _margins(known: Knowledge, verdict: Result) -> dict[str, Floats]:
    totals = {f"{cycle}: {name}": total for cycle, own in verdict.cycles.items() for name, total in own.totals.items()}
    by_limit = [totals[limit.name].margins for limit in known.space.limits]
    causes = dict.fromkeys(["noise", *(cause for margins in by_limit for cause in margins if cause != "accuracy")])
    return {cause: known.costs.scales * [margins.get(cause, 0.0) for margins in by_limit] for cause in causes}
