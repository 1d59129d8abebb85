"""The models and the draft map, kept up to date in ``state.memory``."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from kennfeld import Bools, Floats, Ints, Points, State
from kennfeld_plugins.map_optimiser.aims import Aims
from kennfeld_plugins.map_optimiser.costing import Costing
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.optimiser import improve
from kennfeld_plugins.map_optimiser.search import Search
from kennfeld_plugins.map_optimiser.trimming import trimmers
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.surrogate import Surrogate

LAYOUT = "guided.1"
"""Prefixes the keys in ``state.memory``. Count it up when what they hold changes: a resumed run then learns anew."""
WORTH_PERCENT_H = 0.08
LEAST_ROWS = 10
TRUST = 0.25
"""The draft stays within this share of each range from where there are data."""
RESERVE = 0.015
"""The share of each limit that a draft leaves for the confirming readings' uncertainty."""


@attrs.frozen(kw_only=True, eq=False)
class Knowledge:
    """What has been learnt.

    Attributes:
        seen: The least and the greatest value of each actuator in the data, shape (2, d).
        gain: The share of the objective by which the last update changed the draft's cost.
    """

    state: State
    aims: Aims
    model: Surrogate
    draft: Draft
    seen: Floats
    gain: float = 1.0

    @classmethod
    def of(cls, state: State, rng: Generator, data: Points | None = None) -> "Knowledge | None":
        """The knowledge in ``state.memory``, updated if there are new data or aims; None without enough data."""
        aims, saved = Aims.of(state), recall(state, "knowledge")
        if saved is not None:
            model, draft = Surrogate.restored(saved["model"]), Draft(**saved["draft"])
            known = cls(state=state, aims=aims, model=model, draft=draft, seen=saved["seen"], gain=saved["gain"])
            if (saved["phase"], saved["samples"]) == (phase_key(state), len(state.samples)):
                return known
        state.mark_unreachable(np.zeros(state.study.grid.size, bool))  # Every cell gets another chance.
        with one_thread():
            if saved is None:
                return cls._first(state, aims, History.of(state, data), rng)
            if saved["phase"] == phase_key(state):
                return known.relearnt(rng, quick=False)._redrafted(10, 0.15)
            known = attrs.evolve(known, draft=Draft.starting_at(draft.unit, len(state.limits)))
            return known.relearnt(rng, quick=False)._redrafted(16, 0.25)

    @classmethod
    def _first(cls, state: State, aims: Aims, history: History, rng: Generator) -> "Knowledge | None":
        """The draft starts in the middle of the data, with the existing calibration's maps where there are any."""
        study = state.study
        if len(history.unit) < LEAST_ROWS:
            return None
        settings = np.tile(study.domain.from_unit(np.median(history.unit, axis=0)), (study.grid.size, 1))
        for name, values in study.baseline.items():
            settings[:, study.domain.names.index(name)] = np.ravel(values)
        draft = Draft.starting_at(aims.unit(settings), len(state.limits))
        model = Surrogate.learn(study, history, np.ones(len(history.unit)), None, rng, quick=False)
        return cls(state=state, aims=aims, model=model, draft=draft, seen=_seen(history))._redrafted(16, 0.25)

    @property
    def worth(self) -> float:
        """The share of the objective that one bench hour is worth."""
        return float((recall(self.state, "worth") or {"percent_h": WORTH_PERCENT_H})["percent_h"]) / 100

    @property
    def lag_s(self) -> float:
        """That of the slowest sensor that the verdict rests on."""
        return max(self.model[name].lag_s for name in self.state.study.judged)

    @property
    def familiar(self) -> Bools:
        """The cells whose settings lie near data."""
        return np.asarray(np.linalg.norm(self.model.gaps(self.draft.unit), axis=1) < 0.6 * self.seen.shape[1] ** 0.5)

    @cached_property
    def costing(self) -> Costing:
        """The draft's."""
        return Costing.of(self.state, self.aims, self.model, self.draft.unit, ~self.draft.left_out)

    @cached_property
    def stakes(self) -> Floats:
        """How much of the objective and of the priced limits lies in each cell. Sums to 1."""
        shares = self.costing.shares(self.search().values(self.draft.unit))
        stakes = np.append(1.0, np.minimum(self.draft.prices, 1.0)) @ np.abs(shares) + 1e-12
        return np.asarray(stakes / stakes.sum())

    @cached_property
    def knobs(self) -> Ints:
        """The actuators that are trimmed."""
        return trimmers(self.aims, self.model, self.draft.unit)

    @cached_property
    def exposure(self) -> dict[str, Floats]:
        """What an error of one unit in each channel would cost in each cell."""
        return self.costing.exposure(
            self.aims, self.model, self.draft.unit, self.knobs, np.minimum(self.draft.prices, 1.0)
        )

    @cached_property
    def axes_need_s(self) -> Floats:
        """For each cell, the averaging after which the uncertainty takes about half of the tolerance."""
        study, none = self.state.study, np.zeros(len(self.draft.unit))
        noise = np.max([none, *(self.model[a.name].scatter(a.target) / a.tolerance for a in self.aims.axes)], axis=0)
        return np.asarray(study.bench.sample_s * (max(study.strategy.sigmas, 2) * noise / 0.55) ** 2)

    def search(self, **changes: Any) -> Search:
        """A search near the data, unless ``changes`` say otherwise."""
        aims = self.aims
        lower, upper = (np.clip(end, aims.lower, aims.upper) for end in (self.seen[0] - TRUST, self.seen[1] + TRUST))
        usual = {"lower": lower, "upper": upper, "reserve": RESERVE * len(lower)}
        return Search(state=self.state, aims=aims, model=self.model, worth=self.worth, **(usual | changes))

    def relearnt(self, rng: Generator, *, quick: bool) -> "Knowledge":
        """With the models fitted to all data, most closely near the cells that matter."""
        history = History.of(self.state)
        weights = np.minimum(0.5 + self.stakes * len(self.stakes), 1.5)
        near = (np.exp(-cdist(history.centres, self.draft.unit, "sqeuclidean") / (2 * 0.3**2)) * weights).max(axis=1)
        model = Surrogate.learn(self.state.study, history, 0.3 + near[history.blocks], self.model, rng, quick=quick)
        return attrs.evolve(self, model=model, seen=_seen(history))

    def _redrafted(self, iterations: int, reach: float) -> "Knowledge":
        search, old = self.search(), self.draft
        draft = improve(search, old, iterations, reach)
        both = ~draft.left_out & ~old.left_out
        known = attrs.evolve(self, draft=draft)
        before = search.trimmed(old.unit, known.knobs, both)
        costs = [known.costing.costs(search.values(unit), draft.prices) for unit in (before, draft.unit)]
        gain = np.abs(costs[0] - costs[1])[both].sum() / (np.abs(costs[1]).sum() or 1.0)
        return attrs.evolve(known, gain=float(gain)).remembered()

    def remembered(self) -> "Knowledge":
        """Write this to ``state.memory``."""
        saved = {
            "model": self.model.saved(),
            "draft": attrs.asdict(self.draft),
            "seen": self.seen,
            "gain": self.gain,
            "samples": len(self.state.samples),
            "phase": phase_key(self.state),
        }
        remember(self.state, "knowledge", saved)
        return self


def remember(state: State, topic: str, notes: Mapping[str, Any]) -> None:
    """Keep notes for the other guided plugins, and for a resumed run."""
    state.memory[f"{LAYOUT}.{topic}"] = notes


def recall(state: State, topic: str) -> Mapping[str, Any] | None:
    """What `remember` has kept."""
    return state.memory.get(f"{LAYOUT}.{topic}")


def one_thread() -> AbstractContextManager[object]:
    """Threads only slow down matrices this small, and would make the last digits depend on their number."""
    return threadpool_limits(1, user_api="blas")


def phase_key(state: State) -> str:
    """Changes when a new phase asks for something else."""
    return repr([state.domain.lower.tolist(), state.domain.upper.tolist(), [limit.name for limit in state.limits]])


def _seen(history: History) -> Floats:
    return np.stack([history.unit.min(axis=0), history.unit.max(axis=0)])
