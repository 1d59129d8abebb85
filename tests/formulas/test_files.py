"""Computed channels in measurements that were made before."""

import numpy as np
import pytest

import kennfeld
from kennfeld import InputError, Origin, Points
from tests.formulas.studies import DECLARED, U_NOX, keys, load, truth

UNITS = {"n": "1/min", "q": "mm^3", "soi": "deg", "tq": "N*m", "flow": "kg/h", "peak": "bar", "ppm": "ppm"}


def table(settings):
    rows = [dict(zip(("n", "q", "soi"), setting, strict=True)) for setting in settings]
    rows = [row | truth(row) for row in rows]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def scattered(count=60):
    return table(np.random.default_rng(0).uniform([1000, 5, 0], [2200, 36, 8], (count, 3)))


def write(path, columns, *, without=("nox",), units=()):
    names = [name for name in columns if name not in without]
    units = UNITS | dict(units)
    header = ",".join(f"{name} [{units[name]}]" if name in units else name for name in names)
    np.savetxt(path, np.column_stack([columns[name] for name in names]), delimiter=",", header=header, comments="")
    return path


def read(path, changes=()):
    return kennfeld.read_measurements(load(changes, for_data=True), [path])


def test_inputs_are_converted_to_their_declared_units_first(tmp_path):
    columns = scattered()
    rows, notes = read(write(tmp_path / "doe.csv", columns | {"air": columns["air"] / 3.6}, units={"air": "g/s"}))
    np.testing.assert_allclose(rows["nox"], columns["nox"])
    assert not notes


def test_a_column_of_the_same_name_is_only_compared(tmp_path):
    columns = scattered()
    rows, notes = read(write(tmp_path / "doe.csv", columns | {"nox": columns["nox"] / 3.6}, without=()))
    np.testing.assert_allclose(rows["nox"], columns["nox"])
    assert "its own column for nox is not used" in notes[0] and "gives 3.6 times as much" in notes[0]
    with pytest.raises(InputError, match=r'no column "ppm".*needed to compute nox'):
        read(write(tmp_path / "flow.csv", columns, without=["ppm"]))


def test_rows_where_a_formula_fails_are_left_out_by_line(tmp_path):
    columns = scattered()
    columns["tq"][[3, 7]] = 0
    path = write(tmp_path / "doe.csv", columns)
    rows, notes = read(path, {"measurands.specific": {"range": [0, 1], "formula": "flow / tq"}})
    assert len(rows) == 58
    assert notes == ["doe.csv: 2 rows left out: the formula of specific gives no valid number (lines 5, 9)."]
    with pytest.raises(InputError, match="no row can be computed"):
        read(path, {"measurands.never": {"range": [0, 1], "formula": "log(-flow)"}})


@pytest.mark.parametrize("period_s", [0.1, 0.7, 1.5])
def test_a_recording_is_aligned_at_any_period_and_across_lost_rows(tmp_path, period_s):
    def engine(time_s):
        wave = np.sin(time_s / 12)
        return table(np.column_stack([1600 + 400 * wave, 20 + 10 * wave, 5 - 4 * wave]))

    time_s = np.arange(0, 150, period_s)
    late = engine(time_s - 6.5)
    columns = engine(time_s) | {"time": time_s.copy(), "ppm": late["ppm"]}
    columns["air"][30] = columns["time"][90] = np.nan
    rows, notes = read(write(tmp_path / "log.csv", columns), {"measurands.ppm.delay_s": 6.5})
    assert rows.time_s[0] == pytest.approx(time_s[time_s > 6.4999][0])
    np.testing.assert_allclose(rows["nox"], np.interp(rows.time_s, time_s, late["nox"]), rtol=0.01)
    assert "were aligned" in notes[1] and "a recording has just begun" in notes[2]
    assert "1 row left out: no valid time" in notes[3]


@pytest.mark.parametrize("kind", ["no times", "counted", "slow sweep"])
def test_settled_points_are_not_mixed_with_their_neighbours(tmp_path, kind):
    columns = table(np.linspace([1000, 5, 0], [2200, 36, 8], 60)) if kind == "slow sweep" else scattered()
    if kind != "no times":
        columns["time"] = np.arange(60.0) * (45 if kind == "slow sweep" else 1)
    rows, notes = read(write(tmp_path / "doe.csv", columns), DECLARED)
    np.testing.assert_allclose(rows["nox"], columns["nox"])
    assert "were not aligned in 60 rows" in notes[0]


def test_the_errors_of_points_are_carried_through():
    columns = scattered(1)
    errors = {"ppm": 0.02 * columns["ppm"], "air": 0.03 * columns["air"]}
    rows, _ = read(Points(columns, origin=Origin.STEADY, errors=errors))
    ppm, air = (
        np.random.default_rng(len(name) + ord(name[0])).normal(columns[name], errors[name], 50_000) for name in errors
    )
    assert rows.error("nox")[0] == pytest.approx(np.std(U_NOX * ppm * (air + columns["flow"])), rel=0.02)


def test_optimize_keeps_the_limit_of_the_computed_flow(tmp_path):
    study = keys({"actuators.q.step": 40, "actuators.soi.step": 12, "cycles.all.limits.nox.mean": 26})
    run = kennfeld.optimize(study, [write(tmp_path / "doe.csv", scattered(400))], tmp_path / "run")
    true = table(run.map.points.matrix(["n", "q", "soi"]))["nox"]
    np.testing.assert_allclose(run.map.points["nox"], true)
    assert run.result.compliant and true.mean() <= 26


def test_a_fitted_engine_learns_the_inputs_also_those_of_a_computed_axis(tmp_path):
    columns = scattered(40)
    path = write(tmp_path / "doe.csv", columns | {"bmep": columns["tq"] / 16}, without=["nox", "tq"])
    changes = {
        "oracle": {"plugin": "fitted", "data": str(path), "model": {"plugin": "quadratic"}},
        "measurands.bmep": {"range": [-2, 14]},
        "measurands.tq.formula": "16 * bmep",
    }
    found = kennfeld.check(keys(changes), connect=True).channels
    true = truth({"n": 1400, "q": 12, "soi": 4})
    assert (found["nox"], found["tq"]) == pytest.approx((true["nox"], true["tq"]), rel=0.1)


def test_a_plan_asks_only_for_what_is_measured(tmp_path):
    kennfeld.suggest(keys(), [], tmp_path / "plan.csv", count=4)
    header = (tmp_path / "plan.csv").read_text(encoding="utf-8").splitlines()[0]
    assert "ppm" in header and "nox" not in header
