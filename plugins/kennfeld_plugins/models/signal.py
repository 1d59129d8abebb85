"""One measurand's values, without the samples that tell nothing: glitches, and repeats of a held value."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Study, find_glitches
from kennfeld_plugins.models.dynamics.noise import Noise, hold_periods, repeats
from kennfeld_plugins.models.held_inputs import pacing_input
from kennfeld_plugins.models.history import History

RETRY_ROWS = 3
"""After a lone sample beyond a limit, the guard is back at the same setting within so many samples."""


@attrs.frozen(kw_only=True, eq=False)
class Signal:
    """A value for each row of ``history``; NaN where there is none.

    Attributes:
        raw: As the sensor gave them.
        cleaned: As the study's cleaner left them.
        hold_s: The time between new values, if the sensor holds each.
        glitches: How many there were.
    """

    name: str
    history: History
    raw: Floats
    cleaned: Floats
    hold_s: float
    glitches: int

    @classmethod
    def of(cls, study: Study, history: History, name: str, hold_s: float | None = None) -> "Signal":
        """A measurand's signal. Whether it holds its values is found out, unless ``hold_s`` says."""
        raw = history.points[name].copy()
        glitches = 0
        for trace in history.traces:
            values = raw[trace.rows]
            commands = history.commands[trace.rows]
            wrong = _glitches(values, commands, study.measurands[name].range)
            values[wrong] = np.nan
            glitches += int(wrong.sum())
        pacing = pacing_input(study, history, name, known_to_hold=bool(hold_s))
        beat = raw if pacing is None else pacing
        if hold_s is None:
            hold_s = hold_periods(beat[history.in_trace]) * history.period_s if history.traces else 0.0
        for trace in history.traces if hold_s else ():
            values = raw[trace.rows]
            values[repeats(beat[trace.rows])] = np.nan
            values[0] = np.nan  # It may have been held from before.
        cleaned = np.where(np.isfinite(raw), history.cleaned[name], np.nan)
        return cls(name=name, history=history, raw=raw, cleaned=cleaned, hold_s=hold_s, glitches=glitches)

    @property
    def altered(self) -> bool:
        """Whether the cleaner changed values, beyond dropping some."""
        known = np.isfinite(self.cleaned)
        return bool((self.cleaned[known] != self.raw[known]).any())

    def noise(self, shown: Floats | None = None) -> Noise:
        """The sensor's. Held values lie too far apart to show it alone, and need what a model says is ``shown``."""
        if not self.hold_s:
            return Noise.of(self.raw[self.history.in_trace])
        if shown is None:
            return Noise()
        rows = self.history.traced(self.raw)
        residuals = self.raw[rows] - shown[rows]
        return Noise.of(residuals, sizes=shown[rows], order=1)


def _glitches(values: Floats, commands: Floats, allowed: tuple[float, float]) -> Bools:
    """A lone sample beyond a limit may be the brink of a cliff. It is a glitch only if a second look found nothing."""
    found = find_glitches(values)
    low, high = allowed
    outside = (values < low) | (values > high)
    for row in np.flatnonzero(found & outside):
        later = slice(row + 1, row + 1 + RETRY_ROWS)
        same_setting = (commands[later] == commands[row]).all(axis=1)
        found[row] = same_setting.any() and not outside[later].any()
    return found
