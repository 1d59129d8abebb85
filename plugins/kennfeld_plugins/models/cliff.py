"""Measurands such as knock, which show nothing until they shoot up at their edge.

A fit to their values would be flat where it is safe, and so give no warning. Instead the network learns a smooth
*hidden* level, which need only lie below the flat part where the channel is flat, and above the edge where that was
passed. It tells how far the cliff is, and in which direction.
"""

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Floats
from kennfeld_plugins.models.channel import Channel, Scale, with_guide
from kennfeld_plugins.models.lesson import Lesson
from kennfeld_plugins.models.network import Fit, Network

HEIGHT = 0.25
"""The levels between the flat part and the edge."""
DOUBT = 0.04
FLAT_SIGMA, RISEN_SIGMA = 0.2, 0.04
"""How closely each kind of sample is fitted: to call a bad place safe is the worse mistake."""
UNITS = 8, 5
INNER_PRIOR, OUTER_PRIOR = 2.0, 0.5
"""Fixed, and tighter on the tanh layers: a few samples beyond a cliff cannot tell how much it bends."""


@attrs.frozen(kw_only=True, eq=False)
class Cliff:
    """A channel's cliff.

    Attributes:
        flat: The channel's usual value.
        bound: The end of its range.
        kept: The share of its last value that the sensor keeps in each sample.
    """

    lesson: Lesson
    flat: float
    bound: float
    kept: float

    @classmethod
    def find(cls, lesson: Lesson, bound: float, period_s: float) -> "Cliff | None":
        """The cliff at ``bound``, if the values show one."""
        values = lesson.values[np.isfinite(lesson.values)]
        low, flat, high = np.quantile(values, [0.05, 0.4, 0.95]).tolist()
        if bound == flat or abs(flat - (low if bound > flat else high)) > 0.06 * abs(bound - flat):
            return None
        # The sensor cannot fall faster than its lag allows, and on a retreat it falls about that fast.
        rise = (lesson.values[lesson.history.in_trace] - flat) / (bound - flat)
        ratios = rise[1:][rise[:-1] > 0.4] / rise[:-1][rise[:-1] > 0.4]
        kept = float(np.clip(np.sort(ratios)[min(len(ratios) // 20, 2)], 0, 1)) if ratios.size else 0.0
        if lesson.lag_s is not None:
            kept = float(np.exp(-period_s / max(lesson.lag_s, 1e-9)))
        return cls(lesson=lesson, flat=flat, bound=bound, kept=kept) if kept < 0.8 else None

    def learn(self, old: Channel | None, torque: Network, period_s: float, rng: Generator) -> Channel:
        """The model, from ``old`` if that is one of this cliff.

        Cliffs follow the load that the engine bears, however it is set, so the model of ``torque`` is an input.
        """
        history, height = self.lesson.history, self.bound - self.flat
        knee = max(abs(self.bound), abs(self.flat))
        edge, foot = np.arcsinh(np.array([self.bound, self.flat]) / knee).tolist()
        scale = Scale(knee=knee, centre=edge, spread=abs(edge - foot) / HEIGHT)
        unit, rise, counts = self._blocks()
        levels = scale.level(self.flat + height * np.clip(rise, 0.1, 1.4))
        # Beyond the ends of the window, any level is right.
        outer = np.where(rise <= 0.1, -np.inf, np.where(rise >= 1.4, np.inf, 0.0)) * np.sign(height)
        targets = np.sort([levels, levels + outer], axis=0)
        sigma = np.where(rise > 0.1, RISEN_SIGMA, FLAT_SIGMA) / np.minimum(counts, 4) ** 0.25
        warm = old is not None and old.window is not None
        fit = old.fit if old and warm else Fit.untrained((history.unit.shape[1] + 1, *UNITS), rng)
        fit = attrs.evolve(fit, priors=np.repeat([INNER_PRIOR, OUTER_PRIOR], [len(fit.priors) - 2, 2]))
        low, high = sorted([self.flat, self.flat + 1.4 * height])
        return Channel(
            scale=scale,
            fit=fit.trained(with_guide(unit, torque), targets, sigma, 25 if warm else 60),
            lag_s=-period_s / float(np.log(max(self.kept, 1e-9))),
            noise=self._noise(),
            misfit=DOUBT,
            window=(low, high),
            guide=torque,
        )

    def _noise(self) -> tuple[float, float]:
        """From the flat part, for a jump would pass for noise. A sensor that shows zero there gets a usual share."""
        values = self.lesson.values
        flat = np.where((values - self.flat) / (self.bound - self.flat) < 0.1, values, np.nan)
        floor, share = attrs.evolve(self.lesson, values=flat).noise()
        return floor, min(share, 0.08) if self.flat else 0.03

    def _blocks(self) -> tuple[Floats, Floats, Floats]:
        """Setting, rise towards the edge without the lag, and size of each block. No block straddles the cliff."""
        history = self.lesson.history
        rise = (self.lesson.values - self.flat) / (self.bound - self.flat)
        shown = rise.copy()
        for start, stop, _ in history.traces:
            rise[start + 1 : stop] += np.diff(shown[start:stop]) * self.kept / (1 - self.kept)
        known = np.isfinite(rise)
        kinds = np.digitize(rise, [0.3, 1.0])
        new = (np.diff(history.blocks, prepend=-1) != 0) | (np.diff(kinds, prepend=0) != 0) | (kinds == 2)
        blocks = np.unique(np.cumsum(new)[known], return_inverse=True)[1]
        counts = np.bincount(blocks)
        means = np.column_stack([np.bincount(blocks, column[known]) / counts for column in (*history.unit.T, rise)])
        return means[:, :-1], means[:, -1], counts.astype(float)
