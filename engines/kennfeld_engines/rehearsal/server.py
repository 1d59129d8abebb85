"""The ``rehearsal`` server, which ``kennfeld simulate-bench`` runs."""

import contextlib
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
from attrs.validators import ge, le

from kennfeld import InputError, OracleInfo, Study, hookimpl, load_plugin
from kennfeld_engines.drivers.base import attempt
from kennfeld_engines.rehearsal import can, modbus, xcp
from kennfeld_engines.rehearsal.faults import Schedule, parse_fault
from kennfeld_engines.rehearsal.memory import Memory
from kennfeld_engines.rehearsal.plant import Plant
from kennfeld_engines.rehearsal.share import Share, shares_of

LOG = "commands.csv"


@attrs.define(kw_only=True, eq=False)
class RehearsalServer:
    """Serves the study's simulated engine on loopback, as a bench would.

    Attributes:
        protocol: ``"modbus"``, ``"can"``, ``"xcp"``, ``"xcp-udp"``, or ``"rig"``: a dynamometer on Modbus, an ECU
            on XCP and an analyser on CAN.
        time_scale: Bench seconds for each second of the clock, at most. Above 1 the engine steps with the heartbeat.
        faults: Each ``KIND[:TARGET][@START][+DURATION]``, such as ``"frozen:nox@120"`` or ``"drop@60+5"``.
        watchdog_s: After this long on the clock without a heartbeat the bench parks itself; 0 for never.
        port: The first port to listen on; 0 for any free ones.
    """

    protocol: Literal["modbus", "can", "xcp", "xcp-udp", "rig"] = "modbus"
    time_scale: float = attrs.field(default=1.0, validator=[ge(1), le(1e6)])
    faults: tuple[str, ...] = ()
    watchdog_s: float = attrs.field(default=30.0, validator=ge(0))
    port: int = attrs.field(default=0, validator=[ge(0), le(65533)])
    _running: contextlib.ExitStack = attrs.field(factory=contextlib.ExitStack, init=False, repr=False)
    _plant: Plant | None = attrs.field(default=None, init=False, repr=False)

    @hookimpl
    def start_server(self, study: Study, folder: Path) -> Mapping[str, Any]:
        shares = shares_of(study, self.protocol)
        schedule, (oracle, info) = self._schedule(study, shares), _simulated_oracle(study)
        self._running.callback(oracle.close_oracle)
        log = self._running.enter_context((folder / LOG).open("w", buffering=1, encoding="utf-8", newline=""))
        self._plant = Plant(study, oracle, schedule, log, time_scale=self.time_scale, watchdog_s=self.watchdog_s)
        stop = threading.Event()
        clock = threading.Thread(target=self._plant.run, args=(stop,), daemon=True)
        clock.start()
        self._running.callback(clock.join)
        self._running.callback(stop.set)
        tables = {
            share.name: self._serve(study, self._plant, share, self.port and self.port + index, folder)
            | ({"time_scale": self.time_scale} if self.time_scale != 1 else {})
            | ({"predicted": True} if info.predicted else {})
            for index, share in enumerate(shares)
        }
        return {"plugin": "rig", "parts": tables} if self.protocol == "rig" else tables[shares[0].name]

    @hookimpl
    def stop_server(self) -> list[str]:
        self._running.close()
        return self._plant.summary() if self._plant else []

    def _schedule(self, study: Study, shares: list[Share]) -> Schedule:
        targets = {
            "measurand": list(study.measurands),
            "actuator": list(study.actuators),
            "channel on CAN": [name for share in shares if share.protocol == "can" for name in share.reads],
            "link": [share.name for share in shares],
            "Modbus or XCP link": [share.name for share in shares if share.protocol != "can"],
            "XCP link": [share.name for share in shares if share.protocol.startswith("xcp")],
        }
        errors: list[str] = []
        faults = [attempt(errors, parse_fault, text, targets) for text in self.faults]
        if errors:
            raise InputError(*errors)
        return Schedule([fault for fault in faults if fault])

    def _serve(self, study: Study, plant: Plant, share: Share, port: int, folder: Path) -> dict[str, Any]:
        """Start one link; returns the table of the oracle that reaches it."""
        if share.protocol == "modbus":
            device = modbus.ModbusDevice(Memory(plant, share, ">"), plant.schedule, share.name, port)
            self._running.callback(device.close)
            return modbus.oracle_table(share, device.port)
        if share.protocol == "can":
            node = can.CanBench(plant, share, port, study.bench.sample_s)
            self._running.callback(node.close)
            (folder / can.DBC).write_text(can.dbc_text(study, share), encoding="utf-8")
            return can.oracle_table(share, node.port, study.bench.sample_s)
        udp = share.protocol == "xcp-udp"
        ecu = xcp.XcpEcu(Memory(plant, share, "<"), plant.schedule, share.name, port, udp=udp)
        self._running.callback(ecu.close)
        (folder / xcp.A2L).write_text(xcp.a2l_text(study, share), encoding="utf-8")
        return xcp.oracle_table(share, ecu.port, udp=udp)


def _simulated_oracle(study: Study) -> tuple[Any, OracleInfo]:
    oracle = load_plugin("oracle", study.oracle or {}, where="oracle", folder=study.path.parent)
    info = oracle.describe_oracle(study=study)
    if info.hardware:
        raise InputError(
            "oracle: this one drives hardware, and a rehearsal needs a simulated engine. "
            'Give a study whose oracle is, for instance, "diesel", "function" or "fitted".'
        )
    served = [(study.actuators, info.actuators), (study.measurands, info.measurands)]
    if missing := [name for names, known in served if known is not None for name in names if name not in known]:
        raise InputError(f"oracle: it has no {', '.join(missing)}. `kennfeld check` says more.")
    return oracle, info
