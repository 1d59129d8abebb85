"""The models and the draft map, kept up to date in ``state.memory``."""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator
from scipy.spatial.distance import cdist

from kennfeld import Floats, Ints, Points, State
from kennfeld_plugins.learning.aims import Aims
from kennfeld_plugins.learning.draft import Draft
from kennfeld_plugins.learning.history import History
from kennfeld_plugins.learning.ledger import Ledger
from kennfeld_plugins.learning.optimiser import improve
from kennfeld_plugins.learning.search import Search
from kennfeld_plugins.learning.surrogate import Surrogate
from kennfeld_plugins.learning.trimming import trimmers

KEY = "guided.knowledge"
WORTH_KEY = "guided.worth"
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
        aims, saved = Aims.of(state), state.memory.get(KEY)
        if saved is None:
            history = History.of(state, data)
            if len(history.unit) < LEAST_ROWS:
                return None
            model = Surrogate.learn(state.study, history, np.ones(len(history.unit)), None, rng, quick=False)
            draft = _first_draft(state, aims, history)
            return cls(state=state, aims=aims, model=model, draft=draft, seen=_seen(history))._redrafted(24, 0.25)
        model, draft = Surrogate.restored(saved["model"]), Draft(**saved["draft"])
        known = cls(state=state, aims=aims, model=model, draft=draft, seen=saved["seen"], gain=saved["gain"])
        if saved["phase"] != phase_key(state):
            state.mark_unreachable(np.zeros(state.study.grid.size, bool))
            known = attrs.evolve(known, draft=Draft.starting_at(draft.unit, len(state.limits)))
            return known.relearnt(rng, quick=False)._redrafted(24, 0.25)
        if saved["samples"] != len(state.samples):
            return known.relearnt(rng, quick=False)._redrafted(10, 0.15)
        return known

    @property
    def worth(self) -> float:
        """The share of the objective that one bench hour is worth."""
        return float(self.state.memory.get(WORTH_KEY, WORTH_PERCENT_H)) / 100

    @property
    def ledger(self) -> Ledger:
        """The draft's."""
        return Ledger.of(self.state, self.aims, self.model, self.draft.unit, ~self.draft.left_out)

    @property
    def stakes(self) -> Floats:
        """How much of the objective and of the priced limits lies in each cell. Sums to 1."""
        shares = self.ledger.shares(self.search().values(self.draft.unit))
        stakes = np.append(1.0, np.minimum(self.draft.prices, 1.0)) @ np.abs(shares) + 1e-12
        return np.asarray(stakes / stakes.sum())

    @property
    def knobs(self) -> Ints:
        """The actuators that are trimmed."""
        return trimmers(self.aims, self.model, self.draft.unit)

    @property
    def exposure(self) -> dict[str, Floats]:
        """What an error of one unit in each channel would cost in each cell."""
        return self.ledger.exposure(
            self.aims, self.model, self.draft.unit, self.knobs, np.minimum(self.draft.prices, 1.0)
        )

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
        costs = [known.ledger.costs(search.values(unit), draft.prices) for unit in (before, draft.unit)]
        gain = np.abs(costs[0] - costs[1])[both].sum() / (np.abs(costs[1]).sum() or 1.0)
        return attrs.evolve(known, gain=float(gain)).remembered()

    def remembered(self) -> "Knowledge":
        """Write this to ``state.memory``."""
        self.state.memory[KEY] = {
            "model": self.model.saved(),
            "draft": attrs.asdict(self.draft),
            "seen": self.seen,
            "gain": self.gain,
            "samples": len(self.state.samples),
            "phase": phase_key(self.state),
        }
        return self


def phase_key(state: State) -> str:
    """Changes when a new phase asks for something else."""
    return repr([state.domain.lower.tolist(), state.domain.upper.tolist(), [limit.name for limit in state.limits]])


def _seen(history: History) -> Floats:
    return np.stack([history.unit.min(axis=0), history.unit.max(axis=0)])


def _first_draft(state: State, aims: Aims, history: History) -> Draft:
    """The middle of the data, with the existing calibration's maps where there are any."""
    study = state.study
    settings = np.tile(study.domain.from_unit(np.median(history.unit, axis=0)), (study.grid.size, 1))
    for name, values in study.baseline.items():
        settings[:, study.domain.names.index(name)] = np.ravel(values)
    return Draft.starting_at(aims.unit(settings), len(state.limits))
