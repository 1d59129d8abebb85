"""The line to an oracle: direct for a simulator, paced by the clock and with time-outs for hardware."""

import contextlib
import functools
import math
import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from typing import Any

from kennfeld.errors import BenchError, InputError, RefusalError, describe_exception
from kennfeld.hooks.oracle import OracleInfo
from kennfeld.study.schema import Study

Raw = Mapping[str, float]
"""A sample as the oracle gives it."""

LEAST_WRITE_GAP = 0.98
"""In periods. Catching up after a delay must be gentle: steps that come too close together would break a rate."""
LEAST_READ_DELAY = 0.5
"""In periods. If a sample is due sooner than this after its command, the schedule starts afresh."""


class Link:
    """Calls an oracle's hooks. Whatever goes wrong in them comes out as a `BenchError`.

    The oracle hears nothing of the computed channels.
    """

    def __init__(self, study: Study, hooks: Any, info: OracleInfo) -> None:
        self.info = info
        self._study = study.without_formulas
        self._hooks = hooks
        self._actuators = study.domain.names
        self._prepared = False

    def open(self, saved: Any = None) -> None:
        """Connect. What the oracle does to prepare itself is not timed."""
        if not self._prepared:
            _call_hook(self._hooks.prepare_oracle)
            self._prepared = True
        self._call(self._hooks.open_oracle, study=self._study, saved=saved)

    def close(self) -> None:
        """Disconnect, as far as that still works."""
        with contextlib.suppress(BenchError):
            self._call(self._hooks.close_oracle)

    def inspect(self) -> list[str]:
        """What the device says of itself."""
        return list(self._call(self._hooks.inspect_oracle) or ())

    def obstacles(self) -> list[str]:
        """Why the device must not be written to now."""
        return list(self._call(self._hooks.find_obstacles) or ())

    def back_up(self, earlier: Any) -> Any:
        """What writing will overwrite in the device."""
        return self._call(self._hooks.back_up_oracle, earlier=earlier)

    def restore(self, backup: Any) -> None:
        """Put back what `back_up` gave."""
        if not self._hooks.restore_oracle.get_hookimpls():
            raise BenchError("This oracle cannot restore anything. Use the one that the run began with.")
        self._call(self._hooks.restore_oracle, backup=backup)

    def save(self) -> Any:
        """A simulator's state."""
        return self._call(self._hooks.save_oracle)

    def write(self, setting: list[float]) -> None:
        """Command the actuators."""
        self._call(self._hooks.write_actuators, setting=dict(zip(self._actuators, setting, strict=True)))

    def read(self) -> Raw:
        """Take a sample."""
        raw: Raw = self._call(self._hooks.read_channels)
        return raw

    def numbers(self, raw: Raw) -> list[float]:
        """The measurands in a sample: all but the computed ones."""
        try:
            return [float(raw[name]) for name in self._study.measurands]
        except KeyError as error:
            raise BenchError(f"The oracle gave no value for the measurand {error}. Check its spelling.") from error
        except (TypeError, ValueError) as error:
            raise RefusalError(f"The oracle's sample is not a number for each measurand: {error}.") from error

    def read_back(self, raw: Raw) -> list[float]:
        """Where a sample says the actuators stand; NaN for those that it does not name."""
        try:
            return [float(raw.get(name, math.nan)) for name in self._actuators]
        except (TypeError, ValueError) as error:
            raise RefusalError(f"The oracle's read-back is not a number: {error}.") from error

    def _call(self, hook: Callable[..., Any], **arguments: Any) -> Any:
        return _call_hook(hook, **arguments)


class HardwareLink(Link):
    """A link that keeps the sampling period, and gives up on a driver that does not return.

    Attributes:
        period_s: The sampling period on the clock.
    """

    def __init__(self, study: Study, hooks: Any, info: OracleInfo) -> None:
        super().__init__(study, hooks, info)
        self.period_s = study.bench.sample_s / info.time_scale
        self._written_at = -math.inf
        self._sample_due = -math.inf
        self._thread: _DriverThread | None = None

    def close(self) -> None:
        super().close()
        self._dismiss_thread()

    def write(self, setting: list[float]) -> None:
        _sleep_until(self._written_at + LEAST_WRITE_GAP * self.period_s)
        self._written_at = time.monotonic()
        self._sample_due += self.period_s
        if self._sample_due < self._written_at + LEAST_READ_DELAY * self.period_s:
            self._sample_due = self._written_at + self.period_s
        super().write(setting)

    def read(self) -> Raw:
        _sleep_until(self._sample_due)
        return super().read()

    def _call(self, hook: Callable[..., Any], **arguments: Any) -> Any:
        self._thread = self._thread or _DriverThread()
        timeout_s = self._study.bench.timeout_s
        answer = self._thread.submit(functools.partial(_call_hook, hook, **arguments))
        if not wait([answer], timeout_s).done:
            self._dismiss_thread()
            raise BenchError(f"The oracle did not answer within bench.timeout_s = {timeout_s:g} s.")
        return answer.result()

    def _dismiss_thread(self) -> None:
        if self._thread:
            self._thread.dismiss()
        self._thread = None


class _DriverThread:
    """Runs a driver's calls in turn. Unlike an executor's thread, one that hangs does not keep the program alive."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._work, name="kennfeld-oracle", daemon=True).start()

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        answer: Future[Any] = Future()
        self._jobs.put((job, answer))
        return answer

    def dismiss(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        while entry := self._jobs.get():
            job, answer = entry
            try:
                answer.set_result(job())
            except BaseException as error:
                answer.set_exception(error)


def link_to(study: Study, hooks: Any, info: OracleInfo) -> Link:
    """The kind of link that this oracle needs."""
    kind = HardwareLink if info.hardware else Link
    return kind(study, hooks, info)


def _call_hook(hook: Callable[..., Any], **arguments: Any) -> Any:
    try:
        return hook(**arguments)
    except (BenchError, InputError):
        raise
    except Exception as error:
        raise BenchError(f"The oracle failed: {describe_exception(error)}") from error


def _sleep_until(moment: float) -> None:
    wait_s = moment - time.monotonic()
    if wait_s > 0:
        time.sleep(wait_s)
