"""The ``xcp`` oracle: an ECU behind XCP on Ethernet, described by an A2L."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
from attrs.validators import ge, le

from kennfeld import BenchError, InputError, Study, hookimpl
from kennfeld_engines.drivers.a2l.description import Description
from kennfeld_engines.drivers.base import LOOPBACK, entry_name, require
from kennfeld_engines.drivers.coding import Named
from kennfeld_engines.drivers.memory import Cell, MemoryDriver, gather
from kennfeld_engines.drivers.xcp_session import XcpSession


@attrs.define(kw_only=True, eq=False)
class XcpOracle(MemoryDriver):
    """An ECU behind XCP on TCP or UDP. Every write is read back. Needs the extra ``xcp``.

    An entry is a name from the A2L, such as ``"InjTiming"`` or ``"Trim[2]"``, or ``{ name = "...", unit = "..." }``
    to replace the A2L's unit.

    Attributes:
        a2l: The ECU's description.
        host: Its name or address.
        port: Its port.
        transport: ``"tcp"`` or ``"udp"``.
        write: Actuator to the characteristic that sets it.
        read: Measurand to its measurement; also actuator to the measurement of its actual position.
        heartbeat: A characteristic that counts up with every sample.
        timeout_s: The longest wait for a connection or a reply. "Command pending" extends it, to four times at most.
        time_scale: Bench seconds for each second of the clock; above 1 only for a rehearsal on loopback.
        predicted: The peer is a model fitted to data, so its values are marked as predicted.
    """

    a2l: Path
    host: str = LOOPBACK
    port: int = attrs.field(default=5555, validator=[ge(1), le(65535)])
    transport: Literal["tcp", "udp"] = "tcp"
    write: Mapping[str, str | Named] = attrs.field(factory=dict)
    read: Mapping[str, str | Named] = attrs.field(factory=dict)
    heartbeat: str | None = None
    _description: Description = attrs.field(default=None, init=False, repr=False)
    _session: XcpSession | None = attrs.field(default=None, init=False, repr=False)

    def peer_host(self) -> str:
        return self.host

    def prepare(self, study: Study) -> tuple[Mapping[str, Any], Mapping[str, Any], Any]:
        require("xcp", "pyxcp")
        try:
            self._description = Description(self.a2l)
        except InputError as error:
            raise InputError(f"oracle.a2l: {error}") from error
        return self.write, self.read, self.heartbeat

    def locate(self, entry: str | Named, where: str, *, writing: bool) -> Cell:
        try:
            return self._description.cell(entry_name(entry), writing=writing)
        except InputError as error:
            raise InputError(f"{where}: {error}") from error

    @hookimpl
    def open_oracle(self, study: Study, saved: Any) -> None:
        self.wire(study)
        self.close_oracle()
        self._session = session = XcpSession(self.host, self.port, self.transport, self.timeout_s)
        for wire in self.wiring.writes:
            if wire.coding.size > session.most_bytes:
                raise session.fault(f"{wire.coding.label} does not fit one packet, so the ECU would see half a value")

    @hookimpl
    def close_oracle(self) -> None:
        if self._session:
            self._session.close()
        self._session = None

    def store(self, values: Mapping[Cell, float]) -> None:
        session, sent = self._connected(), {}
        for cell, raw in values.items():  # One by one, as an ECU copies only a single value atomically.
            old = self._upload([cell])[cell] if cell.mask else b""
            data = cell.pack(raw, old, little=session.little)
            session.download(cell.address, int(cell.space), data, cell.label)
            sent[cell] = cell.unpack(data, little=session.little)
        for cell, data in self._upload(values).items():
            found = cell.unpack(data, little=session.little)
            if found != sent[cell]:
                session.check_in_step()
                wanted, held = (cell.conversion.physical(raw) for raw in (sent[cell], found))
                raise session.fault(f"{cell.label} reads back as {held:g} after {wanted:g} was written")

    def fetch(self, cells: Sequence[Cell]) -> dict[Cell, float]:
        session, found = self._connected(), self._upload(cells)
        session.check_in_step()
        return {cell: cell.unpack(data, little=session.little) for cell, data in found.items()}

    def _upload(self, cells: Iterable[Cell]) -> dict[Cell, bytes]:
        session = self._connected()
        found: dict[Cell, bytes] = {}
        for block in gather(cells, session.most_bytes):
            data = session.upload(block.address, int(block.space), block.size, str(block))
            found |= {cell: data[block.part(cell)] for cell in block.cells}
        return found

    def _connected(self) -> XcpSession:
        if self._session is None:
            raise BenchError(f"XCP {self.host}:{self.port}: not connected.")
        return self._session
