"""The errors that depend on the seed and the time alone: drift, the noise floor and glitches."""

from collections.abc import Sequence

import numpy as np

from kennfeld import Floats
from kennfeld_engines.simulation.cell.parameters import MeasurandEffects
from kennfeld_engines.simulation.cell.realistic import GLITCH_FACTORS

_BLOCK = 512  # Samples that are worked out together.
_STREAM = 0xCE11  # Keeps these draws apart from whatever else is drawn from the study's seed.
_SHARE_OF_ZERO_GLITCHES = 0.5


Glitch = tuple[int, float]
"""A measurand's position, and the factor that its reading is off by."""

Disturbance = tuple[list[float], list[float], Sequence[Glitch]]
"""What happens to one sample: each measurand's gain by drift, its offset by the noise floor, and the glitches."""


class Disturbances:
    """The disturbance of any sample. There is no state to save."""

    def __init__(self, measurands: Sequence[MeasurandEffects], *, sample_s: float, seed: int) -> None:
        self._measurands = measurands
        self._sample_s = sample_s
        self._seed = seed
        self._block = -1
        self._rows: list[Disturbance] = []

    def at(self, index: int) -> Disturbance:
        """That of the sample with this index."""
        block, row = divmod(index, _BLOCK)
        if block != self._block:
            self._rows = self._work_out(block)
            self._block = block
        return self._rows[row]

    def _work_out(self, block: int) -> list[Disturbance]:
        rng = np.random.default_rng([self._seed, _STREAM, block])
        time_s = (block * _BLOCK + np.arange(_BLOCK, dtype=float)) * self._sample_s
        gains = np.column_stack([effects.gain_at(time_s) for effects in self._measurands])
        floors = [effects.noise_floor for effects in self._measurands]
        offsets: Floats = rng.standard_normal(gains.shape) * floors
        return list(zip(gains.tolist(), offsets.tolist(), self._glitches(rng), strict=True))

    def _glitches(self, rng: np.random.Generator) -> list[tuple[Glitch, ...]]:
        rates = [effects.glitch_rate for effects in self._measurands]
        shape = (_BLOCK, len(rates))
        struck = rng.random(shape) < rates
        reads_zero = rng.random(shape) < _SHARE_OF_ZERO_GLITCHES
        factors = np.where(reads_zero, 0.0, rng.uniform(*GLITCH_FACTORS, shape))
        glitches: list[tuple[Glitch, ...]] = [()] * _BLOCK
        for row, position in np.argwhere(struck).tolist():
            glitch = (position, float(factors[row, position]))
            glitches[row] += (glitch,)
        return glitches
