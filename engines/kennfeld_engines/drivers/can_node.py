"""kennfeld as a node on a CAN bus, through python-can: it listens all the time and repeats its frames."""

import concurrent.futures
import contextlib
import math
import socket
import threading
import time
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from kennfeld import BenchError
from kennfeld_engines.drivers.base import import_quietly
from kennfeld_engines.drivers.dbc import Signal

_POLL_S = 0.05


@attrs.frozen
class Arrival:
    """A signal's latest raw number, and when it came on the monotonic clock."""

    raw: float = math.nan
    time: float = -math.inf


@attrs.define
class _Cyclic:
    frame: Any
    period_s: float
    due: float


class CanNode:
    """A bus and the thread that serves it. Sends nothing until `send` is called. Methods raise BenchError."""

    def __init__(self, settings: Mapping[str, Any], signals: Iterable[Signal], timeout_s: float) -> None:
        self._name, self._timeout_s = f"CAN {settings['interface']} {settings['channel']}", timeout_s
        self._can = import_quietly("can")
        self._wanted: dict[tuple[int, bool], list[Signal]] = {}
        for signal in signals:
            self._wanted.setdefault((signal.message.frame_id, signal.message.is_extended_frame), []).append(signal)
        self._arrivals: dict[str, Arrival] = {}
        self._cyclic: dict[str, _Cyclic] = {}
        self._news, self._sending = threading.Condition(), threading.Lock()
        self._failure: str | None = None
        self._bus = self._connect(settings)
        self._thread = threading.Thread(target=self._serve, name=self._name, daemon=True)
        self._thread.start()

    def send(self, message: Any, raw: Mapping[str, float], period_s: float) -> None:
        """Send a message now, and again every ``period_s`` until the next call replaces it."""
        frame = self._can.Message(
            arbitration_id=message.frame_id,
            is_extended_id=message.is_extended_frame,
            is_fd=message.is_fd or message.length > 8,
            data=message.encode(raw, scaling=False, strict=False),
        )
        with self._sending:  # Else a repeat of the old frame could overtake the new one.
            self._cyclic[message.name] = cyclic = _Cyclic(frame, period_s, 0.0)
            self._transmit(cyclic)
        self._check()

    def latest(self, signal: Signal) -> Arrival:
        """What last came of a signal."""
        self._check()
        return self._arrivals.get(signal.label, Arrival())

    def wait_for(self, signals: Iterable[Signal], timeout_s: float, raw: float | None = None) -> bool:
        """Wait until each signal has come, with the number ``raw`` if one is given."""
        labels = [signal.label for signal in signals]

        def arrived() -> bool:
            return all(label in self._arrivals and raw in (None, self._arrivals[label].raw) for label in labels)

        with self._news:
            self._news.wait_for(lambda: self._failure or arrived(), timeout_s)
            self._check()
            return arrived()

    def close(self) -> None:
        """Fall silent and leave the bus."""
        self._fail("not connected")
        self._thread.join(self._timeout_s)
        with contextlib.suppress(Exception):  # An adapter that is gone cannot be shut down.
            self._bus.shutdown()

    def fault(self, text: str) -> BenchError:
        """An error that names the bus."""
        return BenchError(f"{self._name}: {text}.")

    def _connect(self, settings: Mapping[str, Any]) -> Any:
        """Open the bus on a thread of its own, as several interfaces wait without a time-out."""
        opened: concurrent.futures.Future[Any] = concurrent.futures.Future()

        def connect() -> None:
            try:
                opened.set_result(self._open_bus(settings))
            except Exception as error:  # Each interface has errors of its own.
                opened.set_exception(error)

        threading.Thread(target=connect, daemon=True).start()
        # A serial adapter sleeps for two seconds after opening.
        if not concurrent.futures.wait([opened], 2 * self._timeout_s + 2).done:
            opened.add_done_callback(lambda late: late.exception() or late.result().shutdown())
            raise self.fault("the interface does not open in time")
        if error := opened.exception():
            raise self.fault(f"cannot connect ({error}). Check the interface, the channel and the options") from error
        return opened.result()

    def _open_bus(self, settings: Mapping[str, Any]) -> Any:
        if settings["interface"] == "socketcand" and {"host", "port"} <= settings.keys():
            # python-can would retry a refused connection for ten seconds without a pause.
            socket.create_connection((settings["host"], settings["port"]), self._timeout_s).close()
            for _ in range(5):  # It also takes a frame that comes hard on the greeting for a wrong greeting.
                with contextlib.suppress(self._can.CanError):
                    return self._can.Bus(**settings, ignore_config=True)
        return self._can.Bus(**settings, ignore_config=True)

    def _serve(self) -> None:
        while not self._failure:
            with self._sending:
                for cyclic in self._cyclic.values():
                    if cyclic.due <= time.monotonic():
                        self._transmit(cyclic)
                due = min((cyclic.due for cyclic in self._cyclic.values()), default=math.inf)
            try:
                frame = self._bus.recv(min(max(due - time.monotonic(), 0.0), _POLL_S))
            except Exception as error:
                self._fail(f"the link is lost ({str(error).partition('Traceback')[0].strip()})")
            else:
                if frame is not None and not (frame.is_error_frame or frame.is_remote_frame):
                    self._take(frame)

    def _transmit(self, cyclic: _Cyclic) -> None:
        cyclic.due = time.monotonic() + cyclic.period_s
        try:
            if not self._failure:
                self._bus.send(cyclic.frame, self._timeout_s)
        except Exception as error:
            self._fail(f"the link is lost ({error})")

    def _take(self, frame: Any) -> None:
        signals = self._wanted.get((frame.arbitration_id, frame.is_extended_id))
        if not signals:
            return
        try:
            raw = signals[0].message.decode(bytes(frame.data), decode_choices=False, scaling=False)
        except Exception:  # A frame that is too short, or has an unknown multiplexer, leaves its signals to go stale.
            return
        now = time.monotonic()
        with self._news:
            self._arrivals |= {signal.label: Arrival(raw[signal.name], now) for signal in signals if signal.name in raw}
            self._news.notify_all()

    def _fail(self, cause: str) -> None:
        with self._news:
            self._failure = self._failure or cause
            self._news.notify_all()

    def _check(self) -> None:
        if self._failure:
            raise self.fault(self._failure)
