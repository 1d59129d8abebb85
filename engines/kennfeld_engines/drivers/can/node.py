"""kennfeld as a node on a CAN bus: it listens all the time, and repeats its frames."""

import collections
import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from kennfeld import BenchError
from kennfeld_engines.drivers.base import import_quietly
from kennfeld_engines.drivers.can.bus import bus_name, may_be_a_full_queue, open_bus, send_patiently
from kennfeld_engines.drivers.can.inbox import Inbox
from kennfeld_engines.drivers.can.messages import CanMessage
from kennfeld_engines.drivers.can.outgoing import OutgoingFrame

_POLL_S = 0.05
"""How soon the listening thread notices that the node is closed."""


@attrs.define
class _Repeat:
    data: bytes
    period_s: float
    due: float = 0.0


class CanNode:
    """A bus, with a thread that listens and one that repeats. Sends nothing before `send`. Raises BenchError.

    Attributes:
        name: How messages name the bus.
    """

    def __init__(self, settings: Mapping[str, Any], inbox: Inbox, timeout_s: float) -> None:
        self.name = bus_name(settings)
        self._inbox = inbox
        self._timeout_s = timeout_s
        self._repeats: dict[OutgoingFrame, _Repeat] = {}
        self._frames_sent: collections.Counter[CanMessage] = collections.Counter()
        self._news = threading.Condition()
        self._sending = threading.Condition()
        self._stopped = threading.Event()
        self._failure: str | None = None
        self._bus = open_bus(settings, timeout_s)
        self._threads = [
            threading.Thread(target=job, name=self.name, daemon=True) for job in (self._listen, self._repeat)
        ]
        for thread in self._threads:
            thread.start()

    def send(self, frame: OutgoingFrame, data: bytes, period_s: float) -> None:
        """Send a frame now, and again every ``period_s`` until the next call replaces its data."""
        with self._sending:  # Else a repeat of the old data could overtake the new.
            self._repeats[frame] = _Repeat(data, period_s)
            self._transmit(frame)
            self._sending.notify()
        self._check()

    @contextlib.contextmanager
    def inbox(self) -> Iterator[Inbox]:
        """What has come, held still."""
        with self._news:
            self._check()
            yield self._inbox

    def wait_until(self, condition: Callable[[Inbox], bool], timeout_s: float) -> bool:
        """Whether what comes meets a condition in time."""
        with self.inbox() as inbox:
            self._news.wait_for(lambda: self._failure or condition(inbox), timeout_s)
            self._check()
            return condition(inbox)

    def close(self) -> None:
        """Fall silent and leave the bus."""
        self._fail("not connected")
        with self._sending:
            self._sending.notify()
        for thread in self._threads:
            thread.join(self._timeout_s)
        with contextlib.suppress(Exception):  # An adapter that is gone cannot be shut down.
            self._bus.shutdown()

    def fault(self, text: str) -> BenchError:
        """An error that names the bus."""
        return BenchError(f"{self.name}: {text}.")

    def _listen(self) -> None:
        while not self._stopped.is_set():
            try:
                frame = self._bus.recv(_POLL_S)
            except Exception as error:  # Each interface has errors of its own.
                self._fail(_broken(error))
                return
            if frame is not None:
                with self._news:
                    self._inbox.take(frame)
                    self._news.notify_all()

    def _repeat(self) -> None:
        with self._sending:
            while not self._stopped.is_set():
                for frame, repeat in self._repeats.items():
                    if repeat.due <= time.monotonic():
                        self._transmit(frame)
                due = min((repeat.due for repeat in self._repeats.values()), default=None)
                self._sending.wait(None if due is None else max(due - time.monotonic(), 0.0))

    def _transmit(self, frame: OutgoingFrame) -> None:
        if self._stopped.is_set():
            return
        repeat = self._repeats[frame]
        try:
            send_patiently(self._bus, self._next_on_the_wire(frame, repeat.data), self._timeout_s, self._stopped)
        except Exception as error:
            self._fail(self._not_taken(error) if may_be_a_full_queue(error) else _broken(error))
        repeat.due = time.monotonic() + repeat.period_s

    def _next_on_the_wire(self, frame: OutgoingFrame, data: bytes) -> Any:
        """The pages of a multiplexed message share one rolling counter."""
        message = frame.message
        frames_before = self._frames_sent[message]
        self._frames_sent[message] += 1
        return import_quietly("can").Message(
            arbitration_id=message.frame_id,
            is_extended_id=message.is_extended,
            is_fd=message.is_fd,
            bitrate_switch=message.bit_rate_switch,
            data=frame.protection.apply(data, message.frame_id, frames_before),
        )

    def _not_taken(self, error: Exception) -> str:
        return (
            f"the adapter has refused a frame for {self._timeout_s:g} s ({error}). Its queue fills when no other "
            "node acknowledges: check the cable, the termination and the bit rate"
        )

    def _fail(self, cause: str) -> None:
        with self._news:
            self._failure = self._failure or cause
            self._stopped.set()
            self._news.notify_all()

    def _check(self) -> None:
        if self._failure:
            raise self.fault(self._failure)


def _broken(error: Exception) -> str:
    cause = str(error).partition("Traceback")[0].strip()
    return f"the link is lost ({cause})"
