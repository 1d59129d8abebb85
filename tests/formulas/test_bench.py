"""Computed channels on simulated benches and on pretended hardware."""

import math
import shutil

import attrs
import numpy as np
import pytest

import kennfeld
from kennfeld import BenchError, OracleInfo, hookimpl
from kennfeld.bench import sampler
from kennfeld.loop.earlier import load_earlier
from kennfeld.store.database import Store
from kennfeld_engines.diesel.model import CATALYST_NOX
from tests.formulas.studies import DEAD_TIME, DECLARED, HELD, NOX, U_NOX, drive, keys, load, measure, true_nox

SAFE = [1400, 12, 4]
ZIGZAG = [([2000, 30, 1], {"seconds": 40}), ([1200, 15, 10], {"seconds": 40}), ([1900, 25, 2], {"seconds": 40})]
ROOT = {"measurands.root": {"range": [0, 100], "formula": "sqrt(20 - q)"}}


@attrs.define(eq=False)
class Hardware:
    """Remembers what it was told of the study. ``change`` may alter a sample."""

    change: object = None
    position: dict = attrs.field(factory=lambda: dict(zip(("n", "q", "soi"), SAFE, strict=True)), init=False)
    opened_with: list = attrs.field(factory=list, init=False)
    rng: np.random.Generator = attrs.field(factory=lambda: np.random.default_rng(0), init=False)

    @hookimpl
    def describe_oracle(self):
        return OracleInfo(hardware=True, time_scale=1e4, measurands=("tq", "flow", "peak", "ppm", "air"))

    @hookimpl
    def open_oracle(self, study):
        self.opened_with = list(study.measurands)

    @hookimpl
    def write_actuators(self, setting):
        self.position = dict(setting)

    @hookimpl
    def read_channels(self):
        sample = {name: value * self.rng.normal(1, 0.005) for name, value in measure(self.position).items()}
        return self.position | sample | (self.change(self.position) if self.change else {})


def test_declared_inputs_give_what_one_slow_sensor_of_the_flow_would(tmp_path):
    exact = DEAD_TIME | {"oracle.noise": 0.0}
    aligned = drive(tmp_path / "aligned", ZIGZAG, exact | DECLARED).samples()
    unaligned = drive(tmp_path / "unaligned", ZIGZAG, exact).samples()
    true = true_nox(aligned)
    expected, kept = [true[0]], math.exp(-1 / 3)
    for late in np.concatenate([np.repeat(true[0], 5), true])[: len(true) - 1]:
        expected.append(late + kept * (expected[-1] - late))
    on_route = slice(0, 120)
    assert np.abs(aligned["nox"] / expected - 1)[on_route].max() < 0.01
    assert np.abs(unaligned["nox"] / expected - 1)[on_route].max() > 0.15


def test_a_recording_of_the_bench_gives_the_benchs_values(tmp_path):
    run = drive(tmp_path / "run", ZIGZAG, DEAD_TIME | DECLARED)
    kennfeld.export(run.folder, "csv", tmp_path / "log.csv", content="measurements")
    rows, notes = kennfeld.read_measurements(load(DECLARED, for_data=True), [tmp_path / "log.csv"])
    np.testing.assert_allclose(rows["nox"], run.samples()["nox"][6:], rtol=1e-12)
    assert "its own column for nox is not used, as nox has a formula. The two agree." in notes[-1]


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    study = keys(DEAD_TIME | DECLARED | {"measurands.ppm.accuracy": 0.02})
    return kennfeld.run(study, tmp_path_factory.mktemp("formulas") / "run")


def test_a_map_keeps_the_limit_of_the_true_flow(calibrated):
    points = calibrated.map.points
    total = calibrated.result.cycles["all"].totals["nox"]
    assert calibrated.result.compliant and true_nox(points).mean() < 38
    np.testing.assert_allclose(points["nox"], true_nox(points), rtol=0.015)
    assert total.margins["accuracy"] == pytest.approx(0.02 * total.value)
    assert any("No accuracy is declared for air, flow, tq." in note for note in calibrated.result.notes)
    sensor = calibrated.result.dynamics["sensors"]["nox"]
    assert (sensor["dead_s"], sensor["lag_s"]) == (6, 3)


def test_an_input_that_holds_its_values_fakes_no_precision(tmp_path):
    run = kennfeld.run(keys(DEAD_TIME | DECLARED | HELD | {"map.cells": 2}), tmp_path / "run")
    points = run.map.points
    assert run.result.compliant and run.result.dynamics["sensors"]["nox"]["hold_s"] == pytest.approx(15, abs=0.5)
    assert (np.abs(points["nox"] - true_nox(points)) < 3.5 * points.error("nox")).all()
    assert (points.error("nox") / points["nox"] > 0.9 * points.error("ppm") / points["ppm"]).all()


def test_verify_and_the_report_know_the_channel(calibrated):
    found = kennfeld.verify(calibrated.folder).attachments["verify"]["cycles"]["all"]["totals"]["nox"]
    assert found["measured"] == pytest.approx(true_nox(calibrated.map.points).mean(), rel=0.01)
    page = (calibrated.folder / "report.html").read_text(encoding="utf-8")
    assert "Computed channels" in page and NOX in page and "from the inputs" in page


def test_an_earlier_run_is_computed_anew_with_the_present_formula(calibrated):
    changes = {"measurands.nox.formula": f"2 * {NOX}", "strategy.start_from": str(calibrated.folder)}
    rows, confirmed, _ = load_earlier(load(DECLARED | changes))
    np.testing.assert_allclose(confirmed["nox"], 2 * calibrated.map.points["nox"], rtol=1e-3)
    np.testing.assert_allclose(rows["nox"][:200], 2 * calibrated.samples()["nox"][6:206])


def test_check_tells_of_undeclared_delays_and_of_keys_that_the_oracle_cannot_heed():
    assert any("neither is for ppm, air, flow." in remark for remark in kennfeld.check(keys()).remarks)
    assert not kennfeld.check(keys(DECLARED)).remarks
    with pytest.raises(kennfeld.InputError, match=r"oracle\.noise\.nox: nox has a formula"):
        kennfeld.check(keys({"oracle.noise": {"nox": 0.02}}))


def test_a_run_that_dies_in_a_ramp_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    """What is on the disk just after a commit is what a kill would leave."""
    study = keys(DEAD_TIME | DECLARED | {"strategy.preset": "paper", "oracle.cell.glitch_rate": {"air": 0.01}})
    take = sampler.Sampler.take

    def take_and_copy(self, setting, activity):
        answer = take(self, setting, activity)
        if self.count == 103:
            self.commit()
            shutil.copytree(tmp_path / "unbroken", tmp_path / "killed")
        return answer

    with monkeypatch.context() as patch:
        patch.setattr(sampler.Sampler, "take", take_and_copy)
        unbroken = kennfeld.run(study, tmp_path / "unbroken")
    with Store(tmp_path / "killed" / "run.sqlite", write=False) as store:
        assert store.last_sample()[0] == 103
    resumed = kennfeld.resume(tmp_path / "killed")
    np.testing.assert_array_equal(resumed.samples()["nox"], unbroken.samples()["nox"])
    assert (resumed.folder / "map.csv").read_bytes() == (unbroken.folder / "map.csv").read_bytes()


@pytest.mark.parametrize("on_hardware", [False, True])
def test_the_bench_retreats_where_a_formula_fails_and_goes_on(tmp_path, on_hardware):
    oracle = {"oracle": Hardware()} if on_hardware else {}
    moves = [([1400, 40, 4], {}), ([1600, 14, 4], {"steady": True})]
    run = drive(tmp_path / "run", moves, ROOT | oracle, arm=True)
    assert [event.details["channel"] for event in run.events if event.kind == "limit"] == ["root"]
    assert not [event for event in run.events if event.kind == "fault"]
    assert run.samples()["q"].max() <= 20
    assert run.readings()["root"] == pytest.approx([math.sqrt(6)])
    assert any("the formula of root can divide by zero or give no valid" in event.message for event in run.events)


def test_a_dead_input_is_a_fault_of_its_sensor(tmp_path):
    hardware = Hardware(lambda position: {"air": math.nan} if position["q"] > 20 else {})
    with pytest.raises(BenchError, match="the sensor air gives no valid number"):
        drive(tmp_path / "run", ZIGZAG, DECLARED | {"oracle": hardware}, arm=True)
    assert "nox" not in hardware.opened_with and list(hardware.position.values()) == SAFE


def test_an_input_that_ignores_the_load_is_frozen(tmp_path):
    with pytest.raises(BenchError, match="the sensor ppm is frozen"):
        drive(tmp_path / "run", ZIGZAG, {"oracle": Hardware(lambda _: {"ppm": 100.0})}, arm=True)


def test_a_lost_sample_of_a_quick_input_does_not_come_back_later(tmp_path):
    losses = [{"air": math.nan}]
    hardware = Hardware(lambda position: losses.pop() if losses and position["q"] > 20 else {})
    run = drive(tmp_path / "run", ZIGZAG[:1], DECLARED | {"oracle": hardware}, arm=True)
    assert not losses and not [event for event in run.events if event.kind == "limit"]


@pytest.mark.parametrize("protocol", ["modbus", "rig"])
def test_drivers_and_the_rehearsal_server_are_not_asked_for_it(tmp_path, protocol):
    with kennfeld.simulate_bench(keys(), tmp_path / "bench", protocol=protocol, time_scale=100) as rehearsal:
        assert "nox" not in str(kennfeld.load_study(rehearsal.study).oracle)
        found = kennfeld.check(rehearsal.study, connect=True)
    read = found.channels
    assert read["nox"] == pytest.approx(U_NOX * read["ppm"] * (read["air"] + read["flow"]))
    assert not found.obstacles


def test_the_usual_formula_gives_the_diesels_own_flow(tmp_path):
    changes = {
        "oracle.noise": 0.0,
        "measurands.air": {"unit": "kg/h", "range": [0, 400], "formula": "14.5 * lambda * fuel_flow"},
        "measurands.mass": {"unit": "g/h", "range": [0, 900], "formula": "0.001587 * nox_ppm * (air + fuel_flow)"},
    }
    kennfeld.init("diesel", tmp_path)
    read = kennfeld.check(tmp_path / "study.toml", overrides=changes, connect=True).channels
    assert read["mass"] * (1 - CATALYST_NOX) == pytest.approx(read["nox"], rel=0.01)  # Its ppm are engine-out.
    assert kennfeld.check(tmp_path / "study.toml", overrides=changes | {"oracle.cell": "realistic"}).estimated_hours
