"""A driver for a bench that speaks lines of text over TCP.

``SET name=value ...`` is answered by ``OK``, and ``GET`` by ``name=value ...`` for every channel.
"""

import contextlib
import socket
from collections.abc import Mapping
from typing import TextIO

import attrs

from kennfeld import BenchError, InputError, OracleInfo, Study, hookimpl


@attrs.define(kw_only=True, eq=False)
class LineOracle:
    """A bench behind the line protocol.

    Attributes:
        host: The bench computer.
        port: Its TCP port.
        timeout_s: The longest wait for an answer.
        time_scale: Bench seconds for each second of the clock. Above 1 only with the simulated twin.
    """

    host: str
    port: int
    timeout_s: float = attrs.field(default=5.0, validator=attrs.validators.gt(0))
    time_scale: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))
    _line: TextIO | None = attrs.field(default=None, init=False)

    @hookimpl
    def describe_oracle(self, study: Study) -> OracleInfo:
        if unfit := [name for name in study.channels if not name.isidentifier()]:
            raise InputError(*(f'oracle: the protocol cannot carry the name "{name}". Rename it.' for name in unfit))
        return OracleInfo(hardware=True, time_scale=self.time_scale)

    @hookimpl
    def open_oracle(self) -> None:
        try:
            with socket.create_connection((self.host, self.port), self.timeout_s) as connection:
                self._line = connection.makefile("rw", encoding="utf-8", newline="\n")  # It keeps the socket open.
        except OSError as error:
            raise BenchError(f"No bench answers at {self.host}:{self.port} ({error}). Is it running?") from error

    @hookimpl
    def write_actuators(self, setting: Mapping[str, float]) -> None:
        answer = self._ask("SET " + " ".join(f"{name}={value}" for name, value in setting.items()))
        if answer != "OK":
            raise BenchError(f"The bench refused a setting: {answer}")

    @hookimpl
    def read_channels(self) -> Mapping[str, float]:
        return {name: float(value) for name, value in (pair.split("=") for pair in self._ask("GET").split())}

    @hookimpl
    def close_oracle(self) -> None:
        line, self._line = self._line, None
        if line:
            with contextlib.suppress(OSError):
                line.close()

    def _ask(self, request: str) -> str:
        """On a BenchError the guard closes and opens the line, so a late answer is never taken for the next."""
        if self._line is None:
            raise BenchError("The line to the bench is closed.")
        try:
            print(request, file=self._line, flush=True)
            answer = self._line.readline()
        except OSError as error:
            raise BenchError(f"The line to the bench broke: {error}.") from error
        if not answer.endswith("\n"):
            raise BenchError("The bench hung up.")
        return answer.strip()
