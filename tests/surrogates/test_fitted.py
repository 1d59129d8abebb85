import re

import attrs
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import kennfeld
from kennfeld import InputError, Points
from kennfeld_engines.fitted.coverage import outside_data
from kennfeld_engines.fitted.engine import FittedEngine
from kennfeld_plugins.models.dynamics.response import Response
from tests.helpers import cli, small_study

SOBOL = {"strategy.preset": "sobol-gp", "planner.points": 20}


def read(path):
    return Points(dict(pd.read_csv(path).items()))


def write_rows(path, engine, count=80, soi=(0, 12)):
    settings = np.random.default_rng(0).uniform([1000, 5, soi[0]], [2200, 45, soi[1]], (count, 3))
    rows = [dict(zip(("n", "q", "soi"), row, strict=True)) for row in settings]
    pd.DataFrame([row | engine(row) for row in rows]).to_csv(path, index=False)


def fitted_study(folder, data="rows.csv", **tables):
    return small_study(folder, oracle={"plugin": "fitted", "data": data}, **tables)


def study_of(rows, actuators, measurands):
    """A study of these columns that judges only the first measurand. Its map plays no part in a fit."""
    speed, torque = actuators[:2]
    channels = {name: {"range": [rows[name].min(), rows[name].max()]} for name in actuators}
    keys = {
        "actuators": channels,
        "measurands": {name: {"range": [0, 10 * rows[name].max()]} for name in measurands},
        "map": {
            "speed": speed,
            "torque": torque,
            "speed_range": channels[speed]["range"],
            "torque_range": channels[torque]["range"],
            "cells": 2,
        },
        "objective": {"minimize": measurands[0]},
    }
    return kennfeld.load_study(keys, for_data=True)


def response_of(figures):
    return Response(**{key: figures[key] for key in attrs.fields_dict(Response)})


def test_bosch_fuel_and_nox_are_predicted_on_held_out_rows(shared):
    rows = read(shared / "data/engines/bosch/engine1.csv")
    actuators = list(rows.columns)[:4]
    study = study_of(rows, actuators, ["specific_fuel_consumption", "NOx"])
    held_out = np.random.default_rng(0).random(len(rows)) < 0.2
    fitted = FittedEngine.of(study, [rows.take(~held_out)], {"plugin": "gp"}, find_lag=True)
    predicted = fitted.predict(rows.take(held_out).matrix(actuators))
    for name, figures in fitted.figures.items():
        r2 = r2_score(rows[name][held_out], predicted[name])
        print(f"{name}: R² {r2:.3f}, cross-validated {figures['r2']:.3f}")
        assert r2 >= 0.95
        assert figures["r2"] == pytest.approx(r2, abs=0.02)
        assert response_of(figures) == Response()


@pytest.mark.parametrize("model", ["gp", "network"])
def test_allowing_for_the_delay_of_the_alberta_nox_sensor_lifts_the_held_out_fit(model, shared, monkeypatch):
    # This test holds rows out itself, and cross-validating would take five more fits.
    monkeypatch.setattr("kennfeld_plugins.models.trainer.cross_validated", lambda training: {"nox_ppm": {}})
    rows = read(shared / "data/engines/alberta/Test_507.csv")
    actuators = ["doi_main_ms", "soi_main_degBTDC", "pilot_to_main_us", "doi_h2_ms"]
    study = study_of(rows, actuators, ["nox_ppm"])
    split = int(0.7 * len(rows))
    r2 = {}
    for find_lag in (False, True):
        fitted = FittedEngine.of(study, [rows.take(slice(split))], {"plugin": model}, find_lag=find_lag)
        response = response_of(fitted.figures["nox_ppm"])
        shown = response.apply(fitted.predict(rows.matrix(actuators))["nox_ppm"], period_s=1.0)
        r2[find_lag] = r2_score(rows["nox_ppm"][split:], shown[split:])
    print(r2, response)
    half_of_a_step_shows = np.argmax(response.apply(np.append(0.0, np.ones(50)), period_s=1.0)[1:] >= 0.5)
    assert 5 <= half_of_a_step_shows <= 8
    assert r2[False] < 0.6 < 0.75 <= r2[True]


def test_noise_is_reported_as_a_poor_fit(tmp_path, engine):
    noise = np.random.default_rng(2)
    write_rows(tmp_path / "rows.csv", lambda setting: engine(setting) | {"peak": noise.uniform(60, 90)})
    answer = cli("check", fitted_study(tmp_path))
    assert [line.split(":")[0].split()[-1] for line in answer.stdout.splitlines() if "poor fit" in line] == ["peak"]


def test_a_map_from_a_table_is_complete_true_and_marked_as_predicted(tmp_path, engine):
    write_rows(tmp_path / "rows.csv", engine)
    run = kennfeld.run(fitted_study(tmp_path), tmp_path / "run", overrides=SOBOL)
    assert run.result.predicted
    assert set(pd.read_csv(run.folder / "map.csv")["status"]) == {"predicted"}
    for name in run.study.measurands:
        assert any(note.startswith(f"Fitted {name}: R²") for note in run.result.notes)
    true = pd.DataFrame(engine(dict(row)) for _, row in pd.DataFrame(dict(run.map.points.columns)).iterrows())
    assert true["tq"].to_numpy() == pytest.approx(run.study.grid.torque, abs=2)
    assert true["nox"].to_numpy() == pytest.approx(run.map.points["nox"], rel=0.03)
    with pytest.raises(InputError, match="0 different measured settings"):
        kennfeld.run(fitted_study(tmp_path, "run"), tmp_path / "again")


def test_settings_outside_the_data_are_flagged(tmp_path, engine):
    write_rows(tmp_path / "rows.csv", engine, soi=(0, 2.5))
    run = kennfeld.run(fitted_study(tmp_path, cycles=[]), tmp_path / "run", overrides=SOBOL)
    beyond = (run.map.points["soi"] > 2.55).sum()
    assert beyond > 0
    assert any("soi above 2.4" in note and f"{beyond} of 9 settings" in note for note in run.result.notes)


def test_a_hole_in_the_data_is_flagged():
    settings = np.random.default_rng(0).random((400, 2))
    settings = settings[np.linalg.norm(settings - 0.5, axis=1) > 0.3]
    outside = outside_data(["a", "b"], settings, np.array([[0.5, 0.5], [0.1, 0.2]]))
    assert [which.tolist() for which in outside.values()] == [[True, False]]


def test_an_earlier_runs_lagging_sweeps_give_the_steady_state(tmp_path, engine):
    first = small_study(tmp_path, oracle={"lag_s": {"nox": 4}})
    kennfeld.run(first, tmp_path / "first", overrides=SOBOL | {"planner.points": 40})
    oracle = kennfeld.load_plugin("oracle", {"plugin": "fitted", "data": "first"}, where="oracle", folder=tmp_path)
    oracle.open_oracle(study=kennfeld.load_study(first), saved=None)
    setting = {"n": 1700.0, "q": 21.0, "soi": 6.5}
    oracle.write_actuators(setting=setting)
    assert oracle.read_channels() == pytest.approx(setting | engine(setting), rel=0.01)
    (note,) = [note for note in oracle.oracle_notes(settings=None) if note.startswith("Fitted nox")]
    assert float(re.search(r"a lag of (\d+\.\d)", note)[1]) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [({"count": 5}, "5 different measured settings"), ({"soi": (3, 3)}, "soi is 3 in every row"), (None, "rows.csv")],
)
def test_data_that_cannot_be_fitted_are_refused(tmp_path, engine, rows, message):
    if rows:
        write_rows(tmp_path / "rows.csv", engine, **rows)
    answer = cli("run", fitted_study(tmp_path), "--out", tmp_path / "run")
    assert answer.returncode == 2
    assert "oracle.data" in answer.stderr
    assert message in answer.stderr
