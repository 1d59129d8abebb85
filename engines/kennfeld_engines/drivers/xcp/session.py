"""One XCP connection, through pyxcp. XCP's replies do not name their request, so doubt ends the session."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn

from kennfeld import BenchError, RefusalError
from kennfeld_engines.drivers.xcp.transports import Transport

PENDING_TIMEOUTS = 3
"""For this many time-outs a busy ECU may restart the wait for its reply."""
BUSY_PAUSE_S = 0.01
"""The pause before a command is repeated that the ECU was too busy for."""
UNKNOWN_COMMAND = "ERR_CMD_UNKNOWN"
LOCKED = "ERR_ACCESS_LOCKED"

_DOWNLOAD_HEADER = 2
_SHORT_DOWNLOAD_HEADER = 8
_SYNCH_REPLY = b"\xfe\x00"
_CURES = {
    LOCKED: "To unlock it, name your key function or library in seed_key",
    "ERR_WRITE_PROTECTED": "It may be on its flash page: name the page in RAM as working_page",
    "ERR_ACCESS_DENIED": "Check that the A2L belongs to this software, and that the working page is active",
    "ERR_OUT_OF_RANGE": "Check that the A2L belongs to this software",
    "ERR_PAGE_NOT_VALID": "Check working_page",
}


class XcpRefusalError(RefusalError):
    """The ECU has answered with an error code, such as ``ERR_ACCESS_LOCKED``."""

    code = ""


class _Patience(threading.Event):
    """pyxcp restarts its time-out whenever this is set, so an ECU that stays busy could hold it for ever."""

    until: float = 0

    def is_set(self) -> bool:
        return super().is_set() and time.monotonic() < self.until


class XcpSession:
    """Commands, uploads and downloads. Every method raises BenchError, and after a time-out all later calls do.

    Attributes:
        little: Whether the ECU has the low byte first.
        most_bytes: The most that one request carries.
    """

    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self._transport = transport
        self._timeout_s = timeout_s
        self._unknown_commands: set[str] = set()
        self._last_reply = b""
        self._patience = _Patience()
        self._master: Any = None
        try:
            self._open_link()
            ecu = self._greet()
        except BenchError:
            self._drop()
            raise
        self.little: bool = ecu.byteOrder == "INTEL"
        self.most_bytes: int = ecu.maxCto - _DOWNLOAD_HEADER

    def request(self, action: str, command: str, *parameters: int, least: int = 0) -> bytes:
        """Send a command by its name in the standard. Returns the reply after its first byte, ``least`` or more."""
        from pyxcp.types import Command

        reply = bytes(self._call(action, self._live().transport.request, Command[command], *parameters))
        if len(reply) < least:
            raise self.refusal(f"the reply {self._last_reply.hex(' ')} cannot be decoded, on trying to {action}")
        return reply

    def ask(self, action: str, command: str, *parameters: int, least: int) -> bytes | None:
        """As `request`, for what an ECU need not know. None if it answers with an error code."""
        try:
            return self.request(action, command, *parameters, least=least)
        except XcpRefusalError:
            return None

    def upload(self, address: int, extension: int, size: int, label: str) -> bytes:
        """Read from the ECU's memory."""
        master = self._live()
        action = f"read {label}"
        if size <= self.most_bytes:
            data = self._call_if_known(action, master.shortUpload, size, address, extension)
            if data is not None:
                return self._of_size(data, size, label)
        self._call(action, master.setMta, address, extension)
        return self.upload_next(size, label)

    def upload_next(self, size: int, label: str) -> bytes:
        """Read on from where the last command has left the ECU's transfer address."""
        data = b""
        while missing := min(size - len(data), self.most_bytes):
            data += self._of_size(self.request(f"read {label}", "UPLOAD", missing), missing, label)
        return data

    def download(self, address: int, extension: int, data: bytes, value_size: int, label: str) -> None:
        """Write to the ECU's memory. No value is split between two packets, or the ECU would run on half of it."""
        master = self._live()
        action = f"write {label}"
        fits_short = _SHORT_DOWNLOAD_HEADER + len(data) <= _DOWNLOAD_HEADER + self.most_bytes
        if fits_short and self._call_if_known(action, master.shortDownload, address, extension, data) is not None:
            return
        self._call(action, master.setMta, address, extension)
        packet_size = self.most_bytes - self.most_bytes % value_size
        for start in range(0, len(data), packet_size):
            self._call(action, master.download, data[start : start + packet_size])

    def check_in_step(self) -> None:
        """Prove that every reply so far answered the request before it.

        SYNCH has a reply that no other command gets. A late or doubled packet would come in its place.
        """
        self.request("synchronise", "SYNCH")
        if not self._last_reply.startswith(_SYNCH_REPLY):
            self._drop()
            raise self.fault("a late or doubled reply put the replies out of step. The sample is discarded")

    def close(self) -> None:
        """Take leave of the ECU, if it still listens."""
        with contextlib.suppress(BenchError):
            self.request("disconnect", "DISCONNECT")
        self._drop()

    def abandon(self) -> None:
        """End a session that the ECU has ended already."""
        self._drop()

    def sentence(self, text: str) -> str:
        """A text that names the ECU."""
        return f"{self._transport}: {text}."

    def fault(self, text: str) -> BenchError:
        """An error that connecting again may mend."""
        return BenchError(self.sentence(text))

    def refusal(self, text: str) -> RefusalError:
        """An error in what the ECU has answered."""
        return RefusalError(self.sentence(text))

    def _open_link(self) -> None:
        try:
            self._master = self._transport.connect(self._timeout_s)
        except BenchError:
            raise
        except Exception as error:  # pyxcp and the adapters' drivers raise plain Exceptions too.
            raise self.fault(f"cannot connect ({error}). {self._transport.cure}") from error
        link = self._master.transport
        receive = link.get

        def receive_and_keep() -> bytes:
            self._last_reply = bytes(receive())
            return self._last_reply

        link.get = receive_and_keep
        link.timer_restart_event = self._patience

    def _greet(self) -> Any:
        """Send CONNECT. Returns what the ECU says of itself."""
        self._call("connect", self._master.connect)
        self.check_in_step()
        ecu = self._master.slaveProperties
        if ecu.bytesPerElement != 1:
            raise self.refusal(f"the ECU has {ecu.bytesPerElement} bytes to an address. Only 1 is supported")
        if ecu.maxCto < _SHORT_DOWNLOAD_HEADER:
            raise self.refusal(f"the ECU takes packets of {ecu.maxCto} bytes, and XCP needs 8")
        return ecu

    def _of_size(self, data: bytes, size: int, label: str) -> bytes:
        """The data without a transport's padding."""
        if len(data) < size:
            self.check_in_step()
            raise self.refusal(f"the reply for {label} cannot be decoded: {len(data)} bytes came instead of {size}")
        return bytes(data[:size])

    def _live(self) -> Any:
        if self._master is None:
            raise self.fault("not connected")
        return self._master

    def _call_if_known(self, action: str, command: Callable[..., Any], *arguments: Any) -> Any:
        """The reply to an optional command; None if the ECU lacks it."""
        if command.__name__ in self._unknown_commands:
            return None
        try:
            return self._call(action, command, *arguments)
        except XcpRefusalError as refusal:
            if refusal.code != UNKNOWN_COMMAND:
                raise
        self._unknown_commands.add(command.__name__)
        return None

    def _call(self, action: str, command: Callable[..., Any], *arguments: Any) -> Any:
        """A command's reply. An ECU that is busy is asked again for the length of a time-out."""
        from pyxcp.types import XcpResponseError

        began = time.monotonic()
        self._patience.clear()
        self._patience.until = began + PENDING_TIMEOUTS * self._timeout_s
        while True:
            try:
                return command(*arguments)
            except XcpResponseError as error:
                code = str(error.get_error_code())
                if code != "ERR_CMD_BUSY" or time.monotonic() > began + self._timeout_s:
                    raise self._refused(action, code) from error
                time.sleep(BUSY_PAUSE_S)
            except Exception as error:
                self._give_up(action, error)

    def _refused(self, action: str, code: str) -> XcpRefusalError:
        cure = _CURES.get(code, "See its manual")
        refusal = XcpRefusalError(self.sentence(f"the ECU will not {action} ({code}). {cure}"))
        refusal.code = code
        return refusal

    def _give_up(self, action: str, error: Exception) -> NoReturn:
        """End the session, and tell silence, a broken link and a reply that makes no sense apart."""
        from pyxcp.types import XcpTimeoutError

        attempt = f"on trying to {action}"
        if not isinstance(error, XcpTimeoutError | OSError):
            failure: BenchError = self.refusal(
                f"the reply {self._last_reply[:16].hex(' ')} cannot be decoded, {attempt}"
            )
        elif isinstance(error, OSError) or not self._transport.is_linked(self._master):
            detail = f" ({error})" if isinstance(error, OSError) else ""
            failure = self.fault(f"the link is lost{detail}, {attempt}")
        elif time.monotonic() > self._patience.until:
            failure = self.fault(f"the command stays pending, {attempt}")
        else:
            failure = self.fault(f"no reply within {self._timeout_s:g} s, {attempt}. {self._transport.cure}")
        self._drop()
        raise failure from error

    def _drop(self) -> None:
        self._master = None
        self._transport.close()
