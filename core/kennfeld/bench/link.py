"""The line to an oracle: direct for a simulator, paced by the clock and with time-outs for hardware."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from kennfeld.errors import BenchError, InputError, describe_exception
from kennfeld.hooks.oracle import OracleInfo
from kennfeld.study.schema import Study

Raw = Mapping[str, float]


class Link:
    """Calls an oracle's hooks. Whatever goes wrong in them comes out as a `BenchError`."""

    def __init__(self, study: Study, hooks: Any, info: OracleInfo) -> None:
        self.info = info
        self._study, self._hooks, self._names = study, hooks, study.domain.names
        self._prepared = False

    def open(self, saved: Any = None) -> None:
        """Connect. What the oracle does to prepare itself is not timed."""
        if not self._prepared:
            Link._call(self, self._hooks.prepare_oracle)
            self._prepared = True
        self._call(self._hooks.open_oracle, study=self._study, saved=saved)

    def close(self) -> None:
        """Disconnect, as far as that still works."""
        with contextlib.suppress(BenchError):
            self._call(self._hooks.close_oracle)

    def save(self) -> Any:
        """A simulator's state."""
        return self._call(self._hooks.save_oracle)

    def write(self, setting: list[float]) -> None:
        """Command the actuators."""
        self._call(self._hooks.write_actuators, setting=dict(zip(self._names, setting, strict=True)))

    def read(self) -> Raw:
        """Take a sample."""
        raw: Raw = self._call(self._hooks.read_channels)
        return raw

    def numbers(self, raw: Raw) -> list[float]:
        """The study's measurands in a sample."""
        try:
            return [float(raw[name]) for name in self._study.measurands]
        except KeyError as error:
            raise BenchError(f"The oracle gave no value for the measurand {error}. Check its spelling.") from error
        except (TypeError, ValueError) as error:
            raise BenchError(f"The oracle's sample is not a number for each measurand: {error}.") from error

    def read_back(self, raw: Raw) -> list[float]:
        """Where a sample says the actuators stand; NaN for those that it does not name."""
        try:
            return [float(raw.get(name, math.nan)) for name in self._names]
        except (TypeError, ValueError) as error:
            raise BenchError(f"The oracle's read-back is not a number: {error}.") from error

    def _call(self, hook: Callable[..., Any], **arguments: Any) -> Any:
        try:
            return hook(**arguments)
        except (BenchError, InputError):
            raise
        except Exception as error:
            raise BenchError(f"The oracle failed: {describe_exception(error)}") from error


class HardwareLink(Link):
    """A link that keeps the sampling period, and gives up on a driver that does not return."""

    def __init__(self, study: Study, hooks: Any, info: OracleInfo) -> None:
        super().__init__(study, hooks, info)
        self.period_s = study.bench.sample_s / info.time_scale
        self._written = self._due = -math.inf
        self._jobs: queue.SimpleQueue[Any] | None = None

    def close(self) -> None:
        super().close()
        self._dismiss_worker()

    def write(self, setting: list[float]) -> None:
        # Catching up after a delay must be gentle: steps that come too close together would break a rate.
        _sleep_until(self._written + 0.98 * self.period_s)
        self._written = time.monotonic()
        self._due += self.period_s
        if self._due < self._written + 0.5 * self.period_s:
            self._due = self._written + self.period_s
        super().write(setting)

    def read(self) -> Raw:
        _sleep_until(self._due)
        return super().read()

    def _call(self, hook: Callable[..., Any], **arguments: Any) -> Any:
        if self._jobs is None:
            self._jobs = queue.SimpleQueue()
            threading.Thread(target=_work, args=(self._jobs,), name="kennfeld-oracle", daemon=True).start()
        answer: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self._jobs.put((lambda: Link._call(self, hook, **arguments), answer))
        try:
            value, error = answer.get(timeout=self._study.bench.timeout_s)
        except queue.Empty:
            self._dismiss_worker()
            raise BenchError(
                f"The oracle did not answer within bench.timeout_s = {self._study.bench.timeout_s:g} s."
            ) from None
        if error:
            raise error
        return value

    def _dismiss_worker(self) -> None:
        if self._jobs:
            self._jobs.put(None)
        self._jobs = None


def link_to(study: Study, hooks: Any, info: OracleInfo) -> Link:
    """The kind of link that this oracle needs."""
    return (HardwareLink if info.hardware else Link)(study, hooks, info)


def _work(jobs: "queue.SimpleQueue[Any]") -> None:
    for job, answer in iter(jobs.get, None):
        try:
            answer.put((job(), None))
        except BaseException as error:
            answer.put((None, error))


def _sleep_until(moment: float) -> None:
    if (wait := moment - time.monotonic()) > 0:
        time.sleep(wait)
