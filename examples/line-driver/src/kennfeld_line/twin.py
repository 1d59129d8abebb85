"""A simulated bench that speaks the line protocol on loopback: ``python -m kennfeld_line.twin [PORT]``."""

import math
import random
import socketserver
import sys


class Twin(socketserver.ThreadingTCPServer):
    """A small engine with noisy sensors. Port 0 takes any free port."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, port: int = 0) -> None:
        super().__init__(("127.0.0.1", port), _Session)
        self.setting = {"rpm": 1200.0, "rack": 20.0, "advance": 6.0}
        self._random = random.Random(0)

    def answer(self, request: str) -> str:
        """The reply to one line."""
        verb, *pairs = request.split() or [""]
        if verb == "GET":
            return " ".join(f"{name}={value}" for name, value in (self.setting | self._measure()).items())
        changes = dict(pair.partition("=")[::2] for pair in pairs)
        if verb != "SET" or not changes.keys() <= self.setting.keys():
            return "ERROR unknown request or actuator"
        self.setting |= {name: float(value) for name, value in changes.items()}
        return "OK"

    def _measure(self) -> dict[str, float]:
        rpm, rack, advance = self.setting.values()
        fuel = 5e-5 * rpm * rack
        torque = 2.2 * rack * (1 - 0.002 * (advance - rpm / 150) ** 2) - 10
        true = {"torque": torque, "fuel": fuel, "nox": 9 * fuel * math.exp(0.08 * advance)}
        return {name: value * self._random.gauss(1, 0.003) for name, value in true.items()}


class _Session(socketserver.StreamRequestHandler):
    server: Twin

    def handle(self) -> None:
        for request in self.rfile:
            self.wfile.write(f"{self.server.answer(request.decode())}\n".encode())


if __name__ == "__main__":
    with Twin(int(sys.argv[1]) if len(sys.argv) > 1 else 5025) as twin:
        print(f"Listening on port {twin.server_address[1]}", flush=True)
        twin.serve_forever()
