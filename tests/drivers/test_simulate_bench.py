"""The command, and what only real time and real processes can show."""

import contextlib
import runpy
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

import kennfeld
from kennfeld import InputError
from kennfeld.tasks.simulate_bench import simulate_bench
from tests.drivers.benches import (
    PATIENT_S,
    QUICK,
    STUDY,
    assert_kept_ranges_and_rates,
    commands,
    described,
    example,
    opened,
    patient,
    stored,
    until,
)
from tests.helpers import ENGINE, cli, quick, small_study

pytestmark = quick

KENNFELD = [sys.executable, "-m", "kennfeld"]


@contextlib.contextmanager
def process(*arguments, **options):
    with subprocess.Popen([*KENNFELD, *map(str, arguments)], text=True, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.parametrize(("protocol", "meanwhile"), [("modbus", "moved by hand"), ("can", "parked by its watchdog")])
def test_a_killed_real_time_run_resumes_from_where_the_bench_stands(tmp_path, protocol, meanwhile):
    path = small_study(tmp_path, bench={"sample_s": 0.1}, strategy={"preset": "paper"})
    study, bench, folder = kennfeld.load_study(path), tmp_path / "bench", tmp_path / "run"
    stride, by_hand = study.domain.rate * study.bench.sample_s, meanwhile == "moved by hand"
    with simulate_bench(path, bench, protocol=protocol, watchdog_s=0 if by_hand else 5) as rehearsal:
        sets = [f"--set={key}={value}" for key, value in patient(protocol).items()]
        with process("run", rehearsal.study, "--out", folder, "--arm", *sets):
            until(lambda: (np.abs(commands(bench)[2][-1] - study.domain.safe) > 15 * stride).any())
        _, _, before = commands(bench)
        kept = np.array([tuple(row)[4:7] for row in stored(folder)])
        assert (np.abs(kept[-1] - before[-1]) <= 1.001 * stride).all(), "more than the sample in flight is lost"

        if by_hand:
            with ModbusTcpClient("127.0.0.1", port=kennfeld.load_study(rehearsal.study).oracle["port"]) as panel:
                panel.write_registers(0, panel.convert_to_registers([1300.0, 14.0, 3.0], panel.DATATYPE.FLOAT32))
        stands = [1300, 14, 3] if by_hand else study.domain.safe
        until(lambda: np.array_equal(commands(bench)[2][-1], stands))
        killed = len(commands(bench)[0]) - 1

        def stop_once_it_has_moved(_event):
            if len(commands(bench)[0]) > killed + 20:
                signal.raise_signal(signal.SIGINT)

        with pytest.raises(KeyboardInterrupt, match="parked"):
            kennfeld.resume(folder, arm=True, on_event=stop_once_it_has_moved)
    _, clock_s, settings = commands(bench)
    assert_kept_ranges_and_rates(study, settings[: killed + (not by_hand)])
    assert_kept_ranges_and_rates(study, settings[killed:])
    # Also by the server's clock. A busy machine delays single commands, so judge the whole way.
    travel_s = (np.abs(np.diff(settings[killed + 1 :], axis=0)).sum(axis=0) / study.domain.rate).max()
    assert travel_s <= 1.05 * (clock_s[-1] - clock_s[killed]) + study.bench.sample_s
    assert np.array_equal(np.array([tuple(row)[4:7] for row in stored(folder)])[: len(kept)], kept)
    assert rehearsal.summary[-1] == "It stands parked."


def test_the_command_serves_until_it_is_stopped_and_check_writes_nothing(tmp_path):
    served = tmp_path / "rehearsal" / "study.toml"
    arguments = ["simulate-bench", STUDY, "--protocol", "rig"]
    with process(*arguments, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert "Serving rig on loopback" in server.stderr.readline()
        channels = kennfeld.check(served, overrides=patient("rig"), connect=True).channels
        assert "--arm" in cli("run", served, "--out", tmp_path / "run").stderr
        assert "another simulate-bench" in cli("simulate-bench", STUDY, "--out", served.parent).stderr
        server.terminate()
        summary, _ = server.communicate(timeout=PATIENT_S)
    assert (channels["speed"], channels["fuel"]) == (1600, pytest.approx(2.304, rel=0.05))
    assert commands(served.parent)[0] == ["start"]
    assert (server.returncode, summary) == (0, "The rehearsal bench took commands for 0 samples.\nIt stands parked.\n")


def test_with_a_client_it_exits_as_that_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    client = [sys.executable, "-c", "import pathlib; exit(7 * pathlib.Path('rehearsal/study.toml').exists())"]
    assert cli("simulate-bench", small_study(tmp_path), "--", *client).returncode == 7


def test_accelerated_time_gives_the_in_process_engines_values_over_every_protocol(tmp_path):
    names = {'a "b"': "°C", "a_b_": "µg", "=a\\b": 'in"'}  # None of them is a name in an A2L or a DBC.
    odd = f"{ENGINE}\ndef odd(u):\n    return measure(u) | dict.fromkeys({list(names)}, u['q'])\n"
    (tmp_path / "odd.py").write_text(odd, encoding="utf-8")
    extra = {name: {"unit": unit, "range": [0, 99]} for name, unit in names.items()}
    path = small_study(tmp_path, measurands=extra, oracle={"target": "odd.py:odd"})
    ramp = [{"n": 1400 + 50 * step, "q": 12 + step, "soi": 4.0} for step in range(6)]

    def samples(study, settings):
        with opened(study.oracle, study) as oracle:
            return [(oracle.write_actuators(setting=setting), oracle.read_channels())[1] for setting in settings]

    expected = samples(kennfeld.load_study(path), ramp[:1] + ramp)[1:]  # The server takes one sample as it starts.
    for protocol in ("modbus", "can", "xcp", "xcp-udp", "rig"):
        with simulate_bench(path, tmp_path / "bench", protocol=protocol, time_scale=2) as rehearsal:
            found = samples(kennfeld.load_study(rehearsal.study, patient(protocol)), ramp)
        assert found == [pytest.approx(sample) for sample in expected]


def test_the_copy_keeps_overrides_and_finds_the_studys_files(tmp_path):
    path = small_study(tmp_path / "study", cycles=[{"name": "own", "file": "trace.csv", "distance_km": 1}])
    (path.parent / "trace.csv").write_text("time,n,tq\n0,1200,40\n1,1300,60\n2,1800,60\n", encoding="utf-8")
    with simulate_bench(path, tmp_path / "far" / "away", overrides=["seed=9"]) as rehearsal:
        assert kennfeld.load_study(rehearsal.study).seed == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--protocol", "profibus"], 'one of "modbus", "can"'),
        (["--time-scale", "0"], "must be >= 1"),
        (["--fault", "gremlin"], "Kinds: frozen, nan"),
        (["--fault", "frozen:speed@3"], "name the measurand, one of torque"),
        (["--fault", "pending+1"], "this bench has no XCP link"),
        (["--", "no-such-program"], "cannot be run"),
    ],
)
def test_bad_arguments_get_a_clear_error(tmp_path, arguments, message):
    answer = cli("simulate-bench", STUDY, "--out", tmp_path, *arguments)
    assert (answer.returncode, message in answer.stderr) == (2, True), answer.stderr


def test_what_cannot_be_served_is_refused_and_no_file_is_lost(tmp_path):
    def refusal(out, **options):
        with pytest.raises(InputError) as raised, simulate_bench(STUDY, out, **options):
            pass
        return str(raised.value)

    assert "drives hardware" in refusal(tmp_path / "a", overrides=QUICK | {"oracle": example("modbus")})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot listen" in refusal(tmp_path / "a", port=taken.getsockname()[1])
    (tmp_path / "study.toml").write_text("mine", encoding="utf-8")
    assert "not a rehearsal's" in refusal(tmp_path)
    assert (tmp_path / "study.toml").read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize("engine", ["diesel", "petrol"])
def test_a_built_in_engine_is_served_with_all_its_channels(tmp_path, engine):
    with simulate_bench(STUDY.parents[1] / engine / "study.toml", tmp_path, protocol="rig") as rehearsal:
        checked = kennfeld.check(rehearsal.study, overrides=patient("rig"), connect=True)
    assert list(checked.channels) == list(checked.study.channels)
    assert [checked.channels[name] for name in checked.study.actuators] == pytest.approx(checked.study.domain.safe)


def test_a_fitted_engine_stays_marked_as_predicted(tmp_path):
    path = small_study(tmp_path, oracle={"plugin": "fitted", "data": ["rows.csv"]})
    measure = runpy.run_path(str(tmp_path / "engine.py"))["measure"]
    settings = np.random.default_rng(1).uniform([1000, 5, 0], [2200, 45, 12], (30, 3))
    rows = [[*row, *measure(dict(zip(("n", "q", "soi"), row, strict=True))).values()] for row in settings]
    np.savetxt(tmp_path / "rows.csv", rows, delimiter=",", header="n,q,soi,tq,flow,nox,peak", comments="")
    with simulate_bench(path, tmp_path / "bench", protocol="rig") as rehearsal:
        study = kennfeld.load_study(rehearsal.study)
        assert described(study.oracle, study)[1].predicted
