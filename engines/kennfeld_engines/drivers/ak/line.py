"""The two ways to an analyser: a TCP connection and a serial line. Both raise OSError when they fail."""

import socket
from typing import Any, Protocol

_MOST_BYTES = 4096
_SERIAL_POLL_S = 0.05
"""How long one read of a serial port waits. It is fixed, as changing it makes pyserial set the port up again."""


class AkLine(Protocol):
    """Carries bytes to an analyser and back."""

    def send(self, data: bytes) -> None:
        """Drop whatever came unasked, then send."""

    def receive(self, wait_s: float) -> bytes:
        """The bytes that come next; none if it stays silent for a while, which is at most about ``wait_s``."""

    def close(self) -> None:
        """Hang up."""


class AkTcpLine:
    """A TCP connection to an analyser, or to a serial device server in front of it."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self.receive(0.0)
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(data)

    def receive(self, wait_s: float) -> bytes:
        self._socket.settimeout(wait_s)
        try:
            data = self._socket.recv(_MOST_BYTES)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionError("the analyser has hung up")
        return data

    def close(self) -> None:
        self._socket.close()


class AkSerialLine:
    """A serial port, through pyserial. ``settings`` are pyserial's own arguments."""

    def __init__(self, port: str, timeout_s: float, **settings: Any) -> None:
        import serial

        self._port = serial.serial_for_url(port, timeout=_SERIAL_POLL_S, write_timeout=timeout_s, **settings)

    def send(self, data: bytes) -> None:
        self._port.read(self._port.in_waiting)
        self._port.write(data)

    def receive(self, wait_s: float) -> bytes:
        return bytes(self._port.read(max(self._port.in_waiting, 1)))

    def close(self) -> None:
        self._port.close()
