import contextlib
import sys

import pytest

import kennfeld
from kennfeld import InputError
from kennfeld.tasks.simulate_bench import simulate_bench
from kennfeld_engines.rehearsal import xcp
from tests.drivers.benches import PATIENT_S, QUICK, SAFE, STUDY, Bytes, described, example, opened, patient, schedule


@pytest.mark.parametrize("name", ["modbus", "can", "xcp", "rig", "production"])
def test_each_example_serves_the_whole_template_study(name):
    assert kennfeld.check(STUDY, overrides={"oracle": example(name)}).estimated_hours > 0


def test_a_model_beside_hardware_gets_the_whole_setting(tmp_path):
    (tmp_path / "virtual.py").write_text('def soot(u):\n    return {"soot": u["egr"] / u["speed"]}\n', encoding="utf-8")
    with simulate_bench(STUDY, tmp_path / "bench", overrides=QUICK, time_scale=100) as rehearsal:
        study = kennfeld.load_study(rehearsal.study, patient("modbus"))
        del study.oracle["read"]["soot"]
        virtual = {"plugin": "function", "target": f"{tmp_path / 'virtual.py'}:soot", "channels": ["soot"]}
        table = {"plugin": "rig", "parts": {"bench": study.oracle, "virtual": virtual}}
        _, info = described(table, study)
        with opened(table, study) as oracle:
            oracle.write_actuators(setting=SAFE | {"egr": 16.0})
            sample, saved = oracle.read_channels(), oracle.save_oracle()
    assert (info.hardware, info.time_scale, sorted(info.actuators)) == (True, 100, sorted(SAFE))
    assert (sample["soot"], sample["egr"], list(saved)) == (0.01, 16, ["virtual"])


def test_faults_name_their_part_and_come_together():
    table = example("rig")
    parts = table["parts"]
    parts["ecu"]["write"]["speed"] = "Dyno_SpeedDemand"
    parts["ecu"]["time_scale"] = 2
    parts["analyser"]["read"]["nox"] = "Nix"
    parts["model"] = {"plugin": "function", "target": "engine.py:measure"}
    parts["other"] = {"plugin": "modbus", "prot": 1}
    with pytest.raises(InputError) as raised:
        kennfeld.check(STUDY, overrides={"oracle": table})
    expected = [
        "oracle.parts.analyser.read.nox: bench.dbc has no signal",
        "oracle.parts.model: it cannot tell which channels are its own",
        'oracle.parts.other.prot: unknown key. Did you mean "port"?',
        "each of dyno and ecu sets speed",
        "their time_scale differs",
    ]
    assert all(part in fault for fault, part in zip(raised.value.faults, expected, strict=True)), raised.value


def test_a_channel_that_no_part_owns_is_refused():
    table = example("rig")
    del table["parts"]["analyser"]["read"]["soot"], table["parts"]["ecu"]["write"]["egr"]
    with pytest.raises(InputError, match=r"(?s)egr.*soot"):
        kennfeld.check(STUDY, overrides={"oracle": table})


def test_every_missing_extra_is_named(monkeypatch):
    for module in ("pymodbus", "pyxcp", "cantools"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'(?s)pip install ".\[modbus\]".*".\[xcp\]".*".\[can\]"'):
        described(example("rig"))


def test_a_part_that_refuses_is_named_and_stays_a_refusal():
    class Denying(xcp.XcpEcu):
        def answer(self, command):
            return xcp.DENIED if command[0] == xcp.SHORT_UPLOAD else super().answer(command)

    with contextlib.closing(Denying(Bytes(), schedule(), "link", 0, udp=False)) as ecu:
        part = example("xcp", port=ecu.port, transport="tcp", timeout_s=PATIENT_S)
        with pytest.raises(kennfeld.RefusalError, match=r"^engine: XCP .*ERR_ACCESS_DENIED"):
            kennfeld.check(STUDY, overrides={"oracle": {"plugin": "rig", "parts": {"engine": part}}}, connect=True)
