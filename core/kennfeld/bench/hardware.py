"""Samples from a real bench, where links break and sensors fail."""

import contextlib
import math
import time

import numpy as np

from kennfeld.bench.health import FollowCheck, FreezeDetector, non_finite
from kennfeld.bench.journal import Journal
from kennfeld.bench.link import Link, Raw
from kennfeld.bench.sampler import Displaced, Sampler
from kennfeld.errors import BenchError, KennfeldError
from kennfeld.records.arrays import Floats
from kennfeld.store.database import Store
from kennfeld.study.schema import Study

STALL_S = 1.0
"""A command that is this much overdue is preceded by a look at where the bench stands."""


class HardwareSampler(Sampler):
    """Commits each sample at once, holds still while a sample is doubtful, and reconnects a lost link."""

    def __init__(self, study: Study, link: Link, store: Store, journal: Journal) -> None:
        super().__init__(study, link, store, journal)
        self._freeze, self._follow = FreezeDetector(study), FollowCheck(study)
        self._low, self._high = np.array([measurand.range for measurand in study.measurands.values()]).reshape(-1, 2).T
        self._doubtful = self._failures = 0
        self._blind = self._unsure = False
        self._active_s = math.inf
        self._out_of_reach: BenchError | None = None

    def open(self) -> None:
        if self.link.info.time_scale == 1:
            self._store.survive_power_loss()
        self.actual = np.array(self._store.meta().get("intent") or self.actual)
        self.link.open()
        unknown = self._locate()
        self._blind = bool(unknown)
        if unknown:
            where = "where the run left them" if self.count else "at the safe point"
            self._journal.record("note", f"No read-back of {', '.join(unknown)}: they are taken to stand {where}.")

    def take(self, setting: Floats, activity: str) -> tuple[list[float], bool]:
        while True:
            # A failed command may or may not have arrived. The one before it is within a period's reach of both.
            self._look_after_a_stall()
            if self._out_of_reach:
                raise self._out_of_reach
            previous, repeating = self.actual, self._unsure
            command = self._command(previous if repeating else setting)
            if self._blind and (self.actual != previous).any():  # Nothing else tells a resumed run where it stands.
                self._store.set_meta("intent", command)
                self.commit()
            try:
                raw = self._exchange(command)
            except KennfeldError as error:
                self.actual, self._unsure = previous, True
                self._recover(error)
                continue
            self._unsure, values = False, self.link.numbers(raw)
            self._failures *= repeating  # A driver that refuses one command must not be asked for ever.
            doubt, lasting = self._examine(values, raw)
            breach = (np.isfinite(values) & ((values < self._low) | (values > self._high))).any()
            hold = repeating or (doubt is not None and not breach and not self.parking)
            self._keep("wait" if hold else activity, doubt, values, self.link.read_back(raw))
            if lasting and not self.parking:
                raise BenchError(f"Bench fault: {doubt}.")
            if not hold:
                return values, doubt is None
            if self._doubtful == 1:
                self._journal.record("fault", f"Holding still: {doubt}.")

    def _look_after_a_stall(self) -> None:
        """If the computer stood still, the heartbeat did too, and the bench's watchdog may have moved the engine."""
        left, period_s = self.actual, self.study.bench.sample_s / self.link.info.time_scale
        if time.monotonic() - self._active_s > period_s + STALL_S and not self._unsure:
            with contextlib.suppress(KennfeldError):  # The next exchange meets the same fault, and deals with it.
                self._locate(self._follow.at_rest)
            self._active_s = time.monotonic()
            if (self.actual != left).any():
                raise Displaced

    def _exchange(self, command: list[float]) -> Raw:
        self.link.write(command)
        began_s = time.monotonic()
        try:
            raw = self.link.read()
            raw = {**raw, **dict(zip(self.study.measurands, self.link.numbers(raw), strict=True))}
            self.link.read_back(raw)  # Raises here if it is no number.
        except KennfeldError:
            if not self.parking:
                raise
            raw = dict.fromkeys(self.study.measurands, math.nan)  # Dead sensors must not keep the bench from parking.
        self._active_s = began_s
        return raw

    def _examine(self, values: list[float], raw: Raw) -> tuple[str | None, bool]:
        """The doubt about the sample, and whether it is past waiting out. Then it applies to earlier samples too."""
        bench, number = self.study.bench, self.count + 1
        frozen = self._freeze.frozen(number, self.actual.tolist(), values)
        astray = self._follow.astray(number, self.actual, raw)
        self.astray = astray[0] if astray else None
        doubt = frozen[0] if frozen else non_finite(self.study, values) or self.astray
        self._doubtful = self._doubtful + 1 if doubt else 0
        lasting = bool(frozen) or self._doubtful * bench.sample_s > bench.doubt_s
        if lasting and (cause := frozen or astray):
            self._store.doubt_from(cause[1], cause[0])
            self.withdrawn = cause[0] if frozen else self.withdrawn
        return doubt, lasting

    def _keep(self, activity: str, doubt: str | None, values: list[float], found: list[float]) -> None:
        self.count += 1
        self._store.add_sample((self.count, activity, doubt, time.time(), *self.actual.tolist(), *values, *found))
        self.commit()

    def _recover(self, error: KennfeldError) -> None:
        """Reconnect, ``bench.retries`` times at most since the last good sample."""
        left, retries = self.actual, self.study.bench.retries
        self._journal.record("fault", f"Link lost: {error}")
        self._keep("wait", f"link lost: {error}", [math.nan] * len(self._low), [math.nan] * len(left))
        while self._failures < retries:
            time.sleep(min(2.0**self._failures, 10.0) / min(self.link.info.time_scale, 5.0))
            self._failures += 1
            try:
                self.link.close()
                self.link.open()
                with contextlib.suppress(*[BenchError] * self.parking):
                    self._locate()
            except KennfeldError as again:
                if self._out_of_reach:
                    raise
                error = again
                continue
            if (self.actual != left).any():
                raise Displaced
            return
        self._failures = 0
        raise BenchError(f"Bench fault: the link is lost, and {retries} retries failed. {error}") from error

    def _locate(self, noise: Floats | None = None) -> list[str]:
        """Read where the bench stands, since its own watchdog may have moved it. Returns what cannot be read."""
        domain, raw = self.study.domain, self.link.read()
        found, slack = np.array(self.link.read_back(raw)), self._follow.moving
        for axis, name in enumerate(domain.names):
            if name in raw and not math.isfinite(found[axis]):
                raise BenchError(f"The position of the actuator {name} cannot be read. Check its signal.")
            if not domain.lower[axis] - slack[axis] <= found[axis] <= domain.upper[axis] + slack[axis] and name in raw:
                # Any command inside the range would be a jump, so none is sent any more.
                self._out_of_reach = BenchError(
                    f"The actuator {name} stands at {found[axis]:g}, outside its range. Bring it inside."
                )
                raise self._out_of_reach
        # Read-back is rounded, so a value close to the last command means that the bench has not moved.
        moved = np.abs(found - self.actual) > np.maximum(
            0.02 * self._stride if noise is None else noise, domain.resolution
        )
        self.actual = np.clip(np.where(moved, found, self.actual), domain.lower, domain.upper)
        return [name for name, moves in zip(domain.names, domain.dynamic, strict=True) if moves and name not in raw]
