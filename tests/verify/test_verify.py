import json
import runpy

import attrs
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import kennfeld
from kennfeld import InputError, OracleInfo, hookimpl
from kennfeld.verification.demand import Demand
from kennfeld_engines.simulation.function import FunctionOracle
from tests.helpers import cli, small_study

SPEEDS, TORQUES = [1200, 1600, 2000], [40, 80, 120]
TRIP = np.array([(1300, 50), (1900, 110), (1900, 110), (1500, 70), (1100, 30), (1700, -20), (1750, 95)], float)
EXACT = {"oracle.noise": 0, "oracle.lag_s": 0}
QUICK = {"actuators.n.rate": 1000, "actuators.q.rate": 100, "actuators.soi.rate": 20}
SOI = np.array([[1, 5, 3], [3, 7, 4], [5, 8, 6]])


@pytest.fixture(scope="module", autouse=True)
def without_reports():
    with pytest.MonkeyPatch.context() as patch:
        for task in ("optimize", "verify"):
            patch.setattr(f"kennfeld.tasks.{task}.refresh", lambda folder: None)
        yield


def calibrated(folder, limit="10 g/km", trip=TRIP, soi=SOI, cycle=None, **tables):
    """The run of a map that is exact on its breakpoints, and the true engine."""
    cycle = {"name": "trip", "file": "trip.csv", "distance_km": 0.2, "limits": {"nox": limit}} | (cycle or {})
    study = small_study(folder, cycles=[{key: value for key, value in cycle.items() if value}], **tables)
    engine = runpy.run_path(str(folder / "engine.py"))["measure"]
    rows = []
    for (i, j), timing in np.ndenumerate(soi):
        setting = {"n": SPEEDS[i], "soi": timing}
        setting["q"] = (TORQUES[j] + 12) / (engine(setting | {"q": 1})["tq"] + 12)
        rows.append(setting | engine(setting))
    for name, head, table in (
        ("rows.csv", ",".join(rows[0]), [list(row.values()) for row in rows]),
        ("trip.csv", "time_s,n,tq", np.column_stack([2 * np.arange(len(trip)), trip])),
    ):
        np.savetxt(folder / name, table, delimiter=",", header=head, comments="")
    return kennfeld.optimize(study, folder / "rows.csv", folder / "run"), engine


def as_an_ecu(run, engine):
    """Torque error and NOx in g/km, by SciPy's interpolation and the true engine."""
    errors, nox = [], 0
    for speed, torque in TRIP[TRIP[:, 1] > 0]:
        point = np.clip([speed, torque], [1200, 40], [2000, 120])
        maps = {
            name: RegularGridInterpolator((SPEEDS, TORQUES), run.map.table(name))(point)[0] for name in ("q", "soi")
        }
        answer = engine(maps | {"n": speed})
        errors.append(answer["tq"] - point[1])
        nox += 2 * answer["nox"] / 3600 / 0.2
    return np.array(errors), nox


@pytest.mark.parametrize(
    ("rates", "steady", "mode"),
    [({}, False, "point by point"), (QUICK, False, "real time"), (QUICK, True, "point by point")],
)
def test_the_findings_equal_an_independent_interpolation_on_the_true_engine(tmp_path, rates, steady, mode):
    run, engine = calibrated(tmp_path)
    found = kennfeld.verify(run.folder, overrides=EXACT | rates, steady=steady).attachments["verify"]
    cycle, (errors, nox) = found["cycles"]["trip"], as_an_ecu(run, engine)
    assert (found["holds"], cycle["mode"], cycle["breaches"]) == (True, mode, {})
    assert cycle["totals"]["nox"]["measured"] == pytest.approx(nox)
    assert cycle["totals"]["nox"]["claimed"] == run.result.cycles["trip"].totals["nox"].value != pytest.approx(nox)
    assert cycle["torque_error"]["mean"] == pytest.approx(errors.mean())
    assert cycle["torque_error"]["max"] == pytest.approx(np.abs(errors).max())


def test_each_verification_has_fresh_noise_and_its_own_samples_and_leaves_the_result_alone(tmp_path):
    run, engine = calibrated(tmp_path)
    before = [(run.folder / name).read_bytes() for name in ("map.csv", "result.json")]
    first, second = (kennfeld.verify(run.folder).attachments["verify"] for _ in range(2))
    totals = [found["cycles"]["trip"]["totals"]["nox"] for found in (first, second)]
    assert totals[0]["measured"] != totals[1]["measured"]
    assert all(abs(total["measured"] - as_an_ecu(run, engine)[1]) < total["uncertainty"] for total in totals)
    assert before == [(run.folder / name).read_bytes() for name in ("map.csv", "result.json")]
    assert len(kennfeld.open_run(run.folder).samples()) == 0
    assert json.loads((run.folder / "verify-1/verify.json").read_text(encoding="utf-8")) == first
    samples = kennfeld.open_run(run.folder / "verify-2").samples().matrix(run.study.actuators)
    assert len(samples) == round(second["bench_hours"] * 3600)
    assert (np.abs(np.diff(samples, axis=0)) <= run.study.domain.rate * (1 + 1e-9)).all()
    assert samples[-1].tolist() == run.study.domain.safe.tolist()


def test_a_limit_that_only_the_interpolation_breaks_fails_and_names_the_cure(tmp_path):
    # The trip stays in the lowest cells, whose clean timing the ECU mixes with that of the dirty ones above.
    trip, soi = [(1200, 55), (1600, 55)], np.array([[3, 7, 7]] * 3)
    run, _ = calibrated(tmp_path, "0.14 g/km", trip, soi)
    answer = cli("verify", run.folder)
    assert run.result.compliant
    assert answer.returncode == 1
    assert "over its limit of 0.14 g/km" in answer.stdout
    assert "interpolate = true" in answer.stdout
    honest, _ = calibrated(tmp_path / "again", "0.14 g/km", trip, soi, cycle={"interpolate": True})
    assert honest.result.status == "infeasible"


@pytest.mark.parametrize("rates", [{}, QUICK])
def test_a_breach_is_reported_with_the_seconds_that_it_affects(tmp_path, rates):
    run, _ = calibrated(tmp_path)
    source = tmp_path / "engine.py"
    source.write_text(
        source.read_text(encoding="utf-8").replace('"peak": 45', '"peak": 50 * (u["n"] > 1850) + 45'), "utf-8"
    )
    found = kennfeld.verify(run.folder, overrides=rates).attachments["verify"]
    cycle = found["cycles"]["trip"]
    assert (found["holds"], cycle["breaches"], cycle["unmeasured_s"]) == (False, {"peak": 4}, 4)


def test_a_map_that_under_delivers_fails(tmp_path):
    run, _ = calibrated(tmp_path)
    source = tmp_path / "engine.py"
    source.write_text(source.read_text(encoding="utf-8").replace("- 12", "- 18"), encoding="utf-8")
    (failure,) = kennfeld.verify(run.folder).attachments["verify"]["failures"]
    assert "rms torque error" in failure


def test_a_uniform_cycle_is_driven_on_the_breakpoints(tmp_path):
    run, _ = calibrated(tmp_path, cycle={"file": None, "uniform": True})
    total = kennfeld.verify(run.folder, overrides=EXACT).attachments["verify"]["cycles"]["trip"]["totals"]["nox"]
    assert total["measured"] == pytest.approx(total["claimed"])


def test_merging_near_points_keeps_the_time_and_nearly_the_totals(tmp_path):
    trip = np.random.default_rng(0).uniform([1000, 20], [2200, 140], (2000, 2))
    run, _ = calibrated(tmp_path, trip=trip)
    every = Demand.of(run.study, run.study.cycles[0])
    few = every.gathered(run.study, 100)
    assert 30 < len(few.seconds) <= 100
    assert few.seconds.sum() == 4000
    assert few.seconds @ few.look_up(run.map, "nox") == pytest.approx(
        every.seconds @ every.look_up(run.map, "nox"), rel=3e-3
    )


def test_a_demand_beyond_the_envelope_is_compared_with_full_load(tmp_path):
    run, _ = calibrated(tmp_path)
    capped = attrs.evolve(run.map.without_cells([2, 5, 8]), unreachable=run.study.grid.torque == 120)
    assert Demand.of(run.study, run.study.cycles[0]).deliverable(capped)[:2] == pytest.approx([50, 80])


def test_hardware_moves_only_when_armed(tmp_path, monkeypatch):
    run, _ = calibrated(tmp_path)
    monkeypatch.setattr(FunctionOracle, "describe_oracle", hookimpl(lambda self, study: OracleInfo(hardware=True)))
    with pytest.raises(InputError, match="--arm"):
        kennfeld.verify(run.folder)
    assert not (run.folder / "verify-1").exists()


@pytest.mark.parametrize(
    ("tables", "arguments", "message"),
    [
        ({"oracle": None}, [], "no [oracle] to drive"),
        ({"actuators": {"q": {"rate": None}}}, [], "actuators.q.rate: missing"),
        ({}, ["--set", "cycles.0.distance_km=9"], "What may change"),
        ({}, ["--points", "0"], "too few"),
    ],
)
def test_what_cannot_be_verified_is_refused_before_anything_moves(tmp_path, tables, arguments, message):
    run, _ = calibrated(tmp_path, **tables)
    answer = cli("verify", run.folder, *arguments)
    assert (answer.returncode, message in answer.stderr) == (2, True)
    assert not (run.folder / "verify-1").exists()


def test_the_report_is_refreshed(tmp_path, monkeypatch):
    from kennfeld.tasks.report import refresh

    run, _ = calibrated(tmp_path)
    monkeypatch.setattr("kennfeld.tasks.verify.refresh", refresh)
    assert cli("verify", run.folder).returncode == 0
    assert "point by point" in (run.folder / "report.html").read_text(encoding="utf-8")
