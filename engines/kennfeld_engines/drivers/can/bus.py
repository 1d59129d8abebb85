"""Opening a bus of python-can, and sending on it."""

import concurrent.futures
import contextlib
import errno
import socket
import threading
import time
from collections.abc import Mapping
from typing import Any

from kennfeld import BenchError
from kennfeld_engines.drivers.base import import_quietly

_SERIAL_ADAPTER_SLEEP_S = 2.0
"""A serial adapter sleeps this long after opening."""
_SOCKETCAND_GREETINGS = 5
_RETRY_S = 0.002
"""The pause before a frame is offered to a full queue again: the time of a few frames on the bus."""
_QUEUE_FULL = (errno.ENOBUFS, errno.EAGAIN)


def bus_name(settings: Mapping[str, Any]) -> str:
    """How messages name a bus."""
    return f"CAN {settings['interface']} {settings['channel']}"


def open_bus(settings: Mapping[str, Any], timeout_s: float) -> Any:
    """Open a bus, given python-can's arguments. A thread does it, as several interfaces wait without a time-out.

    Raises:
        BenchError: It does not open, or not in time.
    """
    opened: concurrent.futures.Future[Any] = concurrent.futures.Future()

    def connect() -> None:
        try:
            opened.set_result(_connect(settings, timeout_s))
        except Exception as error:  # Each interface has errors of its own.
            opened.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not concurrent.futures.wait([opened], 2 * timeout_s + _SERIAL_ADAPTER_SLEEP_S).done:
        opened.add_done_callback(_shut_down_late_bus)
        raise BenchError(f"{bus_name(settings)}: the interface does not open in time.")
    if error := opened.exception():
        cure = "Check the interface, the channel and the options"
        raise BenchError(f"{bus_name(settings)}: cannot connect ({error}). {cure}.") from error
    return opened.result()


def send_patiently(bus: Any, frame: Any, timeout_s: float, stop: threading.Event | None = None) -> None:
    """Send a frame, and try again while the adapter's queue is full. Once time is up, raises the adapter's error."""
    deadline = time.monotonic() + timeout_s
    stop = stop or threading.Event()
    while True:
        try:
            bus.send(frame, max(deadline - time.monotonic(), _RETRY_S))
        except Exception as error:
            if not may_be_a_full_queue(error) or time.monotonic() >= deadline or stop.wait(_RETRY_S):
                raise
        else:
            return


def may_be_a_full_queue(error: Exception) -> bool:
    """Each adapter has its own words and codes for a full queue, so any error of python-can's own may mean it."""
    if isinstance(error, import_quietly("can").CanError):
        return True
    return isinstance(error, OSError) and error.errno in _QUEUE_FULL


def _connect(settings: Mapping[str, Any], timeout_s: float) -> Any:
    can = import_quietly("can")
    if settings["interface"] == "socketcand" and {"host", "port"} <= settings.keys():
        # python-can would retry a refused connection for ten seconds without a pause.
        socket.create_connection((settings["host"], settings["port"]), timeout_s).close()
        # It also takes a frame that comes hard on the greeting for a wrong greeting.
        for _ in range(_SOCKETCAND_GREETINGS):
            with contextlib.suppress(can.CanError):
                return can.Bus(**settings, ignore_config=True)
    return can.Bus(**settings, ignore_config=True)


def _shut_down_late_bus(opened: "concurrent.futures.Future[Any]") -> None:
    if not opened.exception():
        opened.result().shutdown()
