"""One XCP connection, through pyxcp. XCP's replies do not name their request, so doubt ends the session."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from kennfeld import BenchError
from kennfeld_engines.drivers.base import import_quietly

PENDING_TIMEOUTS = 3
"""For this many time-outs a busy ECU may restart the wait for its reply."""

_SYNCH_REPLY = b"\xfe\x00"
_CURES = {
    "ERR_ACCESS_LOCKED": "Seed and key are not supported: unlock the ECU first",
    "ERR_WRITE_PROTECTED": "Switch the ECU to its working page",
    "ERR_ACCESS_DENIED": "Check that the A2L belongs to this software, and that the working page is active",
    "ERR_OUT_OF_RANGE": "Check that the A2L belongs to this software",
}


class _Patience(threading.Event):
    """pyxcp restarts its time-out whenever this is set, so an ECU that stays busy could hold it for ever."""

    until = 0.0

    def is_set(self) -> bool:
        return super().is_set() and time.monotonic() < self.until


class XcpSession:
    """Uploads and downloads. Every method raises BenchError, and after a time-out all later calls do.

    Attributes:
        little: Whether the ECU has the low byte first.
        most_bytes: The most that one request carries.
    """

    _master: Any = None

    def __init__(self, host: str, port: int, transport: str, timeout_s: float) -> None:
        self._name, self._timeout_s = f"XCP {host}:{port}", timeout_s
        self._unknown: set[str] = set()
        self._reply = b""
        self._patience = _Patience()
        try:
            self._start(host, port, transport)
        except Exception as error:  # pyxcp raises a plain Exception for a name that does not resolve.
            self._drop()
            raise self.fault(f"cannot connect ({error}). Check the host, the port and the transport") from error
        try:
            self._call("connect", self._master.connect)
            self.check_in_step()
            ecu = self._master.slaveProperties
            if ecu.bytesPerElement != 1:
                raise self.fault(f"the ECU has {ecu.bytesPerElement} bytes to an address. Only 1 is supported")
        except BenchError:
            self._drop()
            raise
        self.little: bool = ecu.byteOrder == "INTEL"
        self.most_bytes: int = ecu.maxCto - 2

    def upload(self, address: int, extension: int, size: int, label: str) -> bytes:
        """Read from the ECU's memory."""
        master, action = self._live(), f"read {label}"
        data = self._call(action, master.shortUpload, size, address, extension, optional=True)
        if data is None:
            self._call(action, master.setMta, address, extension)
            data = self._call(action, master.upload, size)
        if len(data) < size:
            self._drop()
            raise self.fault(f"{len(data)} bytes came instead of {size} for {label}: the replies are out of step")
        return bytes(data[:size])

    def download(self, address: int, extension: int, data: bytes, label: str) -> None:
        """Write to the ECU's memory."""
        master, action = self._live(), f"write {label}"
        fits = len(data) + 6 <= self.most_bytes
        if not fits or self._call(action, master.shortDownload, address, extension, data, optional=True) is None:
            self._call(action, master.setMta, address, extension)
            self._call(action, master.download, data)

    def check_in_step(self) -> None:
        """Prove that every reply so far answered the request before it.

        SYNCH has a reply that no other command gets. A late or doubled packet would come in its place.
        """
        from pyxcp.types import Command

        self._call("synchronise", self._live().transport.request, Command.SYNCH)
        if not self._reply.startswith(_SYNCH_REPLY):
            self._drop()
            raise self.fault("a late or doubled reply put the replies out of step. The sample is discarded")

    def close(self) -> None:
        """Take leave of the ECU, if it still listens."""
        with contextlib.suppress(BenchError):
            self._call("disconnect", self._live().disconnect)
        self._drop()

    def fault(self, text: str) -> BenchError:
        """An error that names the ECU."""
        return BenchError(f"{self._name}: {text}.")

    def _start(self, host: str, port: int, transport: str) -> None:
        hooks = sys.excepthook, sys.displayhook  # Importing pyxcp replaces both.
        config = import_quietly("pyxcp.config")
        sys.excepthook, sys.displayhook = hooks
        # Its error handler repeats a request after a time-out, which shifts every later reply by one.
        settings = SimpleNamespace(general=config.General(disable_error_handling=True), transport=config.Transport())
        settings.transport.timeout = self._timeout_s
        eth = settings.transport.eth
        eth.host, eth.port, eth.protocol, eth.ipv6, eth.tcp_nodelay = host, port, transport.upper(), ":" in host, True
        self._master = import_quietly("pyxcp.master").Master("eth", config=settings)
        link = self._master.transport
        receive = link.get

        def receive_and_keep() -> bytes:
            self._reply = receive()
            return self._reply

        link.get, link.timer_restart_event = receive_and_keep, self._patience
        link.sock.settimeout(self._timeout_s)
        link.connect()

    def _live(self) -> Any:
        if self._master is None:
            raise self.fault("the link is lost")
        return self._master

    def _call(self, action: str, command: Callable[..., Any], *arguments: Any, optional: bool = False) -> Any:
        """A command's reply; None if it is ``optional`` and the ECU lacks it."""
        from pyxcp.types import XcpResponseError, XcpTimeoutError

        if command.__name__ in self._unknown:
            return None
        self._patience.clear()
        self._patience.until = time.monotonic() + PENDING_TIMEOUTS * self._timeout_s
        try:
            return command(*arguments)
        except XcpResponseError as error:
            code = str(error.get_error_code())
            if optional and code == "ERR_CMD_UNKNOWN":
                self._unknown.add(command.__name__)
                return None
            raise self.fault(f"the ECU will not {action} ({code}). {_CURES.get(code, 'See its manual')}") from error
        except XcpTimeoutError as error:
            busy, linked = time.monotonic() > self._patience.until, self._master.transport.status
            self._drop()
            cause = f"no reply within {self._timeout_s:g} s" if linked else "the link is lost"
            raise self.fault(f"{'the command stays pending' if busy else cause}, on trying to {action}") from error
        except Exception as error:  # The socket's errors, and those of pyxcp's parser.
            self._drop()
            cause = "the link is lost" if isinstance(error, OSError) else "the reply makes no sense"
            raise self.fault(f"{cause}, on trying to {action}") from error

    def _drop(self) -> None:
        master, self._master = self._master, None
        if master:
            master.close()
            master.transport.selector.close()
