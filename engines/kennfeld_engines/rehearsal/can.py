"""The bench on a CAN bus that python-can's ``socketcand`` interface reaches over TCP, with its DBC."""

import contextlib
import math
import select
import socket
import struct
import sys
import time
from typing import Any

from kennfeld import Study
from kennfeld_engines.drivers.base import LOOPBACK
from kennfeld_engines.rehearsal.listener import Listener
from kennfeld_engines.rehearsal.plant import Plant
from kennfeld_engines.rehearsal.share import Share, file_unit, labels

DBC = "bench.dbc"
_SETPOINTS, _HEARTBEAT, _VALUES, _ECHO = 0x100, 0x300, 0x400, 0x600
_CYCLE_S = 0.05


def _pairs(names: tuple[str, ...], first_id: int) -> dict[int, tuple[str, ...]]:
    """A frame carries two float32 values."""
    return {first_id + index // 2: names[index : index + 2] for index in range(0, len(names), 2)}


class CanBench(Listener):
    """Sends its values cyclically, and at once with the echo of each new heartbeat."""

    def __init__(self, plant: Plant, share: Share, port: int, sample_s: float) -> None:
        self._plant, self._share, self._cycle_s = plant, share, min(_CYCLE_S, sample_s / 2)
        self._setpoints, self._values = _pairs(share.sets, _SETPOINTS), _pairs(share.reads, _VALUES)
        super().__init__(port, self._serve)

    def _serve(self, connection: socket.socket) -> None:
        connection.sendall(b"< hi >")
        text, beat, due = "", b"", math.inf
        while not self._closed.is_set():
            if select.select([connection], [], [], min(max(due - time.monotonic(), 0.0), _CYCLE_S))[0]:
                if not (more := connection.recv(4096)):
                    return
                *commands, text = (text[-200:] + more.decode("ascii", "replace")).split(">")
                for words in (command.strip("< \r\n").split() for command in commands):
                    if words[:1] in (["open"], ["rawmode"]):
                        connection.sendall(b"< ok >")
                        due = time.monotonic() + 2 * _CYCLE_S if words[0] == "rawmode" else math.inf
                    elif words[:1] == ["send"] and (latest := self._take(words, beat)) != beat:
                        beat, due = latest, 0.0
            if self._plant.schedule.dropped(self._share.name):
                return
            if time.monotonic() >= due:
                connection.sendall(self._frames(beat))
                due = time.monotonic() + self._cycle_s

    def _take(self, words: list[str], beat: bytes) -> bytes:
        """Act on one frame. Returns the heartbeat as it then stands."""
        with contextlib.suppress(ValueError, LookupError, struct.error):  # A node ignores what is not meant for it.
            frame_id, data = int(words[1], 16), bytes(int(byte, 16) for byte in words[3:])
            if frame_id == _HEARTBEAT:
                if data != beat:
                    self._plant.beat(self._share)
                return data
            names = self._setpoints[frame_id]
            values = struct.unpack(f"<{len(names)}f", data)
            if all(map(math.isfinite, values)):
                self._plant.set(dict(zip(names, values, strict=True)))
        return beat

    def _frames(self, beat: bytes) -> bytes:
        with self._plant.lock:
            frames = {
                frame_id: struct.pack(f"<{len(names)}f", *(self._plant.values[name] for name in names))
                for frame_id, names in self._values.items()
                if not any(self._plant.schedule.holds("stale", name) for name in names)
            }
        frames[_ECHO] = beat or bytes(2)  # Last, so that it vouches for the values.
        return "".join(f"< frame {id_:03X} {time.time():.6f} {data.hex()} >" for id_, data in frames.items()).encode()


def oracle_table(share: Share, port: int, sample_s: float) -> dict[str, Any]:
    """The options of the ``can`` oracle that reaches the bench."""
    return {
        "plugin": "can",
        "dbc": DBC,
        "interface": "socketcand",
        "channel": "bench",
        "options": {"host": LOOPBACK, "port": port, "tcp_tune": sys.platform == "linux"},
        "heartbeat": "heartbeat",
        "heartbeat_echo": "heartbeat_echo",
        "max_age_s": max(1.0, sample_s),
        "write": labels("set", share.sets),
        "read": labels("get", share.reads),
    }


def dbc_text(study: Study, share: Share) -> str:
    """The description of the frames."""
    lines, floats = ['VERSION ""', "", "BS_:", "", "BU_: kennfeld bench"], []
    sides = (("set", share.sets, _SETPOINTS, "kennfeld", "bench"), ("get", share.reads, _VALUES, "bench", "kennfeld"))
    for prefix, channels, first_id, sender, receiver in sides:
        label = labels(prefix, channels)
        for frame_id, names in _pairs(channels, first_id).items():
            lines += ["", f"BO_ {frame_id} {prefix.title()}{frame_id - first_id}: {4 * len(names)} {sender}"]
            for index, name in enumerate(names):
                lines.append(
                    f' SG_ {label[name]} : {32 * index}|32@1- (1,0) [0|0] "{file_unit(study, name)}" {receiver}'
                )
                floats.append(f"SIG_VALTYPE_ {frame_id} {label[name]} : 1;")
    lines += ["", f"BO_ {_HEARTBEAT} Alive: 2 kennfeld", ' SG_ heartbeat : 0|16@1+ (1,0) [0|65535] "" bench']
    lines += ["", f"BO_ {_ECHO} Echo: 2 bench", ' SG_ heartbeat_echo : 0|16@1+ (1,0) [0|65535] "" kennfeld']
    return "\n".join([*lines, "", *floats, ""])
