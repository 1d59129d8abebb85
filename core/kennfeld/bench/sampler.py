"""One live sample: held to the ranges and rates, checked, numbered and stored."""

import contextlib
import math
import time

import numpy as np

from kennfeld.bench.health import FreezeDetector, follow_tolerance, non_finite
from kennfeld.bench.journal import Journal
from kennfeld.bench.link import Link, Raw
from kennfeld.errors import BenchError
from kennfeld.records.arrays import Floats
from kennfeld.store.database import Store
from kennfeld.study.schema import Study

ASIDE = ("watch", "wait", "return", "park")
"""Activities that no strategy asked for. Their samples are stored and counted, and strategies do not see them."""
COMMIT_S = 0.25
"""How often a simulator's samples are committed. It can take lost ones again, and they come out the same."""


class Displaced(Exception):
    """The link was lost and is back, and the bench is not where it was left."""


class Sampler:
    """Takes samples from a simulator. Every command to any oracle passes through `take`.

    Attributes:
        actual: The last command.
        count: Samples so far; also the number of the last one.
        parking: Go on whatever the sensors and the store do.
    """

    def __init__(self, study: Study, link: Link, store: Store, journal: Journal) -> None:
        self.study, self.link, self._store, self._journal = study, link, store, journal
        domain, last = study.domain, store.last_sample()
        self._stride = np.where(domain.dynamic, domain.rate * study.bench.sample_s * (1 + 1e-10), 0.0)
        self._unread = [None] * len(domain.names)
        self._committed_s = time.monotonic()
        self.count = 0 if last is None else int(last[0])
        self.actual: Floats = domain.safe if last is None else last[1 : 1 + len(domain.names)]
        self.parking = False

    def open(self) -> None:
        """Connect to the oracle."""
        self.link.open(self._store.meta().get("oracle_state"))

    def take(self, setting: Floats, activity: str) -> tuple[list[float], bool]:
        """Command a setting for one period. Returns the measurands, and whether they can be trusted."""
        command = self._command(setting)
        self.link.write(command)
        values = self.link.numbers(self.link.read())
        doubt = non_finite(self.study, values)
        self.count += 1
        self._store.add_sample((self.count, activity, doubt, None, *command, *values, *self._unread))
        if time.monotonic() > self._committed_s + COMMIT_S:
            self.commit()
        return values, doubt is None

    def commit(self) -> None:
        """Make the samples permanent, with the state that a simulator needs to go on from the last."""
        self._committed_s = time.monotonic()
        with contextlib.suppress(*[BenchError] * self.parking):
            if not self.link.info.hardware:
                self._store.set_meta("oracle_state", self.link.save())
            self._store.commit()

    def _command(self, setting: Floats) -> list[float]:
        """The last line of defence: whatever is asked for, this is inside the ranges and within one period's reach."""
        domain = self.study.domain
        low, high = (
            np.maximum(self.actual - self._stride, domain.lower),
            np.minimum(self.actual + self._stride, domain.upper),
        )
        self.actual = np.fmin(np.fmax(setting, low), high)
        return self.actual.tolist()


class HardwareSampler(Sampler):
    """Takes samples from a real bench, where links break and sensors fail. Commits each at once."""

    def __init__(self, study: Study, link: Link, store: Store, journal: Journal) -> None:
        super().__init__(study, link, store, journal)
        self._freeze, self._tolerance = FreezeDetector(study), follow_tolerance(study)
        self._ranges = [measurand.range for measurand in study.measurands.values()]
        self._doubtful = self._failures = 0
        self._blind = False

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
        bench = self.study.bench
        while True:
            previous = self.actual
            command = self._command(setting)
            if self._blind and (self.actual != previous).any():  # Nothing else tells a resumed run where it stands.
                self._store.set_meta("intent", command)
                self.commit()
            try:
                raw = self._exchange(command)
            except BenchError as error:
                self.actual = previous
                self._recover(error)
                continue
            values, found = self.link.numbers(raw), self.link.read_back(raw)
            frozen = self._freeze.frozen(self.count + 1, command, values)
            doubt = frozen[0] if frozen else non_finite(self.study, values) or self._not_following(found)
            breach = any(
                math.isfinite(v) and not low <= v <= high for v, (low, high) in zip(values, self._ranges, strict=True)
            )
            hold = doubt is not None and not breach and not self.parking
            if frozen:
                self._store.doubt_from(frozen[1], frozen[0])
            self._keep("wait" if hold else activity, doubt, values, found)
            self._doubtful = self._doubtful + 1 if doubt else 0
            if doubt and not self.parking and (frozen or self._doubtful * bench.sample_s > bench.doubt_s):
                raise BenchError(f"Bench fault: {doubt}.")
            if not hold:
                return values, doubt is None
            if self._doubtful == 1:
                self._journal.record("fault", f"Holding still: {doubt}.")

    def _exchange(self, command: list[float]) -> Raw:
        self.link.write(command)
        try:
            raw = self.link.read()
        except BenchError:
            if not self.parking:
                raise
            return dict.fromkeys(self.study.measurands, math.nan)  # Dead sensors must not keep the bench from parking.
        self._failures = 0
        return raw

    def _keep(self, activity: str, doubt: str | None, values: list[float], found: list[float]) -> None:
        self.count += 1
        self._store.add_sample((self.count, activity, doubt, time.time(), *self.actual.tolist(), *values, *found))
        self.commit()

    def _not_following(self, found: list[float]) -> str | None:
        for axis in np.flatnonzero(np.abs(np.array(found) - self.actual) > self._tolerance):
            name = self.study.domain.names[axis]
            return f"the actuator {name} does not follow (it stands at {found[axis]:g}, not {self.actual[axis]:g})"
        return None

    def _recover(self, error: BenchError) -> None:
        """Reconnect, ``bench.retries`` times at most since the last good sample."""
        left, nothing = self.actual, [math.nan] * len(self._ranges)
        self._journal.record("fault", f"Link lost: {error}")
        self._keep("wait", f"link lost: {error}", nothing, [math.nan] * len(left))
        while self._failures < self.study.bench.retries:
            time.sleep(min(2.0**self._failures, 10.0) / min(self.link.info.time_scale, 5.0))
            self._failures += 1
            try:
                self.link.close()
                self.link.open()
                with contextlib.suppress(*[BenchError] * self.parking):
                    self._locate()
            except BenchError as again:
                error = again
                continue
            if (self.actual != left).any():
                raise Displaced
            return
        self._failures = 0
        raise BenchError(
            f"Bench fault: the link is lost, and {self.study.bench.retries} retries failed. {error}"
        ) from error

    def _locate(self) -> list[str]:
        """Read where the bench stands, since its own watchdog may have moved it. Returns what cannot be read."""
        domain, raw = self.study.domain, self.link.read()
        found = np.array(self.link.read_back(raw))
        for axis, name in enumerate(domain.names):
            low, high, slack = domain.lower[axis], domain.upper[axis], self._tolerance[axis]
            if name in raw and not low - slack <= found[axis] <= high + slack:
                raise BenchError(
                    f"The actuator {name} stands at {found[axis]:g}, outside [{low:g}, {high:g}]. "
                    "Bring it inside by hand."
                )
        # Read-back is rounded, so a value close to the last command means that the bench has not moved.
        moved = np.abs(found - self.actual) > np.maximum(0.02 * self._stride, domain.resolution)
        self.actual = np.clip(np.where(moved, found, self.actual), domain.lower, domain.upper)
        return [name for name, moves in zip(domain.names, domain.dynamic, strict=True) if moves and name not in raw]


def sampler_for(study: Study, link: Link, store: Store, journal: Journal) -> Sampler:
    """The kind of sampler that this link needs."""
    return (HardwareSampler if link.info.hardware else Sampler)(study, link, store, journal)
