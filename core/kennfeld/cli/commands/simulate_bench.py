"""``kennfeld simulate-bench``."""

import shlex
import signal
import subprocess
import time
from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides, StudyPath

_NAP_S = 0.2
"""Short, as a signal may go to one of the server's threads."""


def command(
    study: StudyPath,
    client: Annotated[
        list[str] | None,
        typer.Argument(metavar="-- COMMAND", help="Serve only while this command runs, and exit as it does."),
    ] = None,
    protocol: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="modbus, can, opcua, xcp, xcp-udp; xcp-can or xcp-can-fd for a locked ECU with maps; or a rig: "
            "cell (OPC UA, that ECU, AK), rig (Modbus, XCP, CAN), ak (Modbus, AK).",
        ),
    ] = "modbus",
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the study that reaches it.")] = Path("rehearsal"),
    time_scale: Annotated[
        float, typer.Option(metavar="FACTOR", help="Bench seconds for each second of the clock, at most.")
    ] = 1.0,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FAULT",
            help="KIND:TARGET@START+DURATION in seconds, such as frozen:nox@120 or drop@60+5. Kinds: frozen, nan, "
            "breach, stuck, stale, standby, error, drop, delay, pending, double, page, restart. May be repeated.",
        ),
    ] = None,
    watchdog_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="Park after this long without a heartbeat; 0 for never.")
    ] = 30.0,
    port: Annotated[int, typer.Option(metavar="N", help="The first port on 127.0.0.1; 0 for any free ones.")] = 0,
    server: Annotated[str, typer.Option(metavar="NAME", help="The server plugin.")] = "rehearsal",
    overrides: Overrides = None,
) -> None:
    """Serve a simulated engine as a bench, to rehearse."""
    from kennfeld.tasks.simulate_bench import simulate_bench

    options = {"protocol": protocol, "time_scale": time_scale, "faults": fault or [], "watchdog_s": watchdog_s}
    with simulate_bench(study, out, overrides=overrides or (), server=server, port=port, **options) as rehearsal:
        if client:
            status = _run(client)
        else:
            hint = f"kennfeld run {shlex.quote(rehearsal.study.as_posix())} --out run --arm"
            status = _wait(f"Serving {protocol} on loopback. Ctrl-C stops it. In another terminal:\n  {hint}")
    typer.echo("\n".join(rehearsal.summary))
    raise typer.Exit(status)


def _wait(message: str) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        typer.echo(message, err=True)
        while True:
            time.sleep(_NAP_S)
    except KeyboardInterrupt:
        return 0


def _run(client: list[str]) -> int:
    from kennfeld.errors import InputError

    try:
        process = subprocess.Popen(client)
    except OSError as error:
        raise InputError(f'{client[0]}: cannot be run ({error.strerror}). Check the command after "--".') from error
    # The terminal's Ctrl-C reaches the client too, which needs the bench until it has parked.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, lambda *_: process.terminate())
    status = process.wait()
    return status if status >= 0 else 128 - status
