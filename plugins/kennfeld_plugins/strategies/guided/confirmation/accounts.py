"""The limited totals of a map that is partly confirmed, and the room that their uncertainty needs."""

from collections.abc import Mapping

import attrs
import numpy as np

from kennfeld import Bools, Floats
from kennfeld_plugins.map_optimiser.costing import Costing
from kennfeld_plugins.map_optimiser.search import Search
from kennfeld_plugins.strategies.guided.confirmation.finding import Finding
from kennfeld_plugins.strategies.guided.knowledge import Knowledge

BIAS = 0.001
"""The share of a limit kept for errors that do not average out, such as what is left of the lag."""


@attrs.frozen(kw_only=True, eq=False)
class Accounts:
    """A map's books, in the units of `Costing`.

    Attributes:
        search: Its offsets make the models agree with what was found in each cell.
        read: The cells that have a confirming reading.
        errors: Channel to the standard error of its value in each cell.
        exact: The settings as an ECU would trim them, exactly onto the breakpoints.
        blur: How far the noise leaves ``exact`` in doubt, as a change of the settings.
    """

    known: Knowledge
    costing: Costing
    search: Search
    read: Bools
    errors: Mapping[str, Floats]
    exact: Floats
    blur: Floats

    @classmethod
    def of(cls, known: Knowledge, findings: Mapping[int, Finding], read: Bools) -> "Accounts":
        """The accounts of ``known.draft``, given the last finding in each visited cell."""
        unit, costing, axes = known.draft.unit, known.costing, [axis.name for axis in known.aims.axes]
        cells, offsets, errors = list(findings), {}, {}
        found_at = np.reshape([finding.unit for finding in findings.values()], (-1, unit.shape[1]))
        for name, channel in known.model.channels.items():
            offsets[name], errors[name] = np.zeros(len(unit)), np.zeros(len(unit))
            for cell, modelled in zip(cells, channel(found_at), strict=True):
                finding = findings[cell]
                if finding.reading is not None and name in costing.factors and name not in axes:  # As it is judged.
                    value, error = finding.reading[name][0], finding.reading.error(name)[0]
                else:
                    value, error = finding.values.get(name, modelled), finding.errors.get(name, 0.0)
                offsets[name][cell], errors[name][cell] = value - modelled, error
        search, knobs = known.search(offsets=offsets), known.knobs
        exact = search.trimmed(unit, knobs, read & (known.aims.study.map.placement == "breakpoint"))
        nudged = attrs.evolve(search, offsets={name: offsets[name] + errors[name] for name in axes})
        blur = nudged.trimmed(exact, knobs, read) - search.trimmed(exact, knobs, read)
        return cls(known=known, costing=costing, search=search, read=read, errors=errors, exact=exact, blur=blur)

    def shares(self, unit: Floats) -> Floats:
        """What each cell adds to each limited total."""
        return self.costing.shares(self.search.values(unit))[1:]

    @property
    def excess(self) -> Floats:
        """By how much each limit is missed, as read or as trimmed, with its uncertainty; it holds at zero or less."""
        return np.asarray(
            self.shares(self.known.draft.unit).sum(axis=1) + self._room(self.read, 0.0) - self.costing.bounds
        )

    def reserve(self, kept: Bools) -> Floats:
        """How much of each limit to leave unused, if the cells that are not ``kept`` are still to be read."""
        known, unit = self.known, self.known.draft.unit
        noise = self._noise() / np.sqrt(self.average_s / known.aims.study.bench.sample_s) * ~kept
        doubts = {
            name: np.minimum(known.model[name].doubt(unit), 0.1) * known.model[name].steepness(unit)
            for name in self.costing.factors
        }
        surprise = np.hypot(self._spread(doubts) * ~kept, noise)
        unread = np.abs(self.shares(unit)) @ ~kept
        return np.asarray(self._room(kept, noise) + 1.5 * np.linalg.norm(surprise, axis=1) + 0.003 * unread)

    @property
    def average_s(self) -> Floats:
        """How long to average in each cell: until a narrower margin would save less than the time is worth."""
        known, study = self.known, self.known.aims.study
        cells = len(self.read)
        noise = self._noise() * study.bench.sample_s**0.5 / cells
        value = np.minimum(known.draft.prices, 1.0) * study.strategy.sigmas / (2 * known.worth / 3600)
        seconds = noise * ((value / np.sqrt(noise.sum(axis=1) + 1e-30)) ** (2 / 3))[:, None]
        return np.asarray(seconds.max(axis=0, initial=max(study.bench.average_s, study.bench.sample_s)))

    @property
    def accuracy(self) -> dict[str, Floats]:
        """How close each summed channel must have settled in each cell."""
        allowed = 2 * BIAS * np.maximum(np.abs(self.costing.shares(self.search.values(self.known.draft.unit))), 0.5)
        return {
            name: (allowed / (np.abs(factor) + 1e-200)).min(axis=0) for name, factor in self.costing.factors.items()
        }

    @property
    def unsound(self) -> Bools:
        """Read cells that would break a step or a range, as they are or once trimmed."""
        aims, unit, model = self.known.aims, self.known.draft.unit, self.known.model
        pairs = aims.study.grid.neighbours
        first, second = pairs[self.read[pairs].all(axis=1)].T
        trimmed = np.abs(self.exact[first] - self.exact[second]) + 2 * np.hypot(self.blur[first], self.blur[second])
        broken = (np.maximum(trimmed, np.abs(unit[first] - unit[second])) > aims.steps + 1e-12).any(axis=1)
        unsound = np.isin(np.arange(len(unit)), [first[broken], second[broken]])
        values = self.search.values(self.exact)
        for edge in model.edges:
            unsound |= self.read & (edge.sign * (values[edge.name] - edge.bound) + 2 * self.errors[edge.name] > 0)
        return unsound

    def _room(self, kept: Bools, unread_noise: Floats | float) -> Floats:
        """The uncertainty of the totals, and what trimming the ``kept`` cells would add to them."""
        at_exact = self.shares(self.exact)
        shift = (at_exact - self.shares(self.known.draft.unit)) @ kept
        errors = np.hypot(self._spread(self.errors) * kept, unread_noise)
        blurred = np.hypot(errors, (self.shares(self.exact + self.blur) - at_exact) * kept)
        as_read, trimmed = self.known.aims.study.strategy.sigmas * np.linalg.norm([errors, blurred], axis=2)
        return np.asarray(np.maximum(as_read, trimmed + shift + BIAS * np.abs(self.costing.bounds)))

    def _noise(self) -> Floats:
        """The standard deviation of one sample of each cell's share."""
        model, unit = self.known.model, self.known.draft.unit
        return self._spread({name: model[name].scatter(model[name](unit)) for name in self.costing.factors})

    def _spread(self, errors: Mapping[str, Floats]) -> Floats:
        return np.sum([np.abs(factor[1:]) * errors[name] for name, factor in self.costing.factors.items()], axis=0)
