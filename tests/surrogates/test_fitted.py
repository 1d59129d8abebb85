import re

import attrs
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import kennfeld
from kennfeld import InputError, Points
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
    fitted = kennfeld.fit_models(study, rows.take(~held_out), model={"plugin": "gp"})
    for name, figures in fitted.fit.figures.items():
        r2 = r2_score(rows[name][held_out], fitted.model.predict(name, rows.take(held_out).matrix(actuators)))
        assert r2 >= 0.95
        assert figures["r2"] == pytest.approx(r2, abs=0.02)
        assert response_of(figures) == Response()


def test_the_alberta_nox_sensors_delay_is_found_and_the_stated_error_holds_later_on(shared):
    rows = read(shared / "data/engines/alberta/Test_507.csv")
    actuators = ["doi_main_ms", "soi_main_degBTDC", "pilot_to_main_us", "doi_h2_ms"]
    split = int(0.7 * len(rows))
    study = study_of(rows, actuators, ["nox_ppm"])
    fitted = kennfeld.fit_models(study, rows.take(slice(split)), model={"plugin": "network"})
    figures = fitted.fit.figures["nox_ppm"]
    response = response_of(figures)
    shown = response.apply(fitted.model.predict("nox_ppm", rows.matrix(actuators)), period_s=1.0)
    later = r2_score(rows["nox_ppm"][split:], shown[split:])
    half_of_a_step_shows = np.argmax(response.apply(np.append(0.0, np.ones(50)), period_s=1.0)[1:] >= 0.5)
    assert 5 <= half_of_a_step_shows <= 8
    assert later >= max(0.75, figures["r2"] - 0.05)


def test_recordings_are_held_out_whole_so_that_a_days_offset_shows_in_the_error(tmp_path, engine):
    study = kennfeld.load_study(small_study(tmp_path, measurands={"peak": None, "nox": None}, cycles=[]))
    days = []
    for day, factor in enumerate([1.0, 1.2]):
        corners = np.random.default_rng(day).uniform([1000, 5, 0], [2200, 45, 12], (16, 3))
        path = np.column_stack([np.interp(np.arange(300) / 20, range(16), column) for column in corners.T])
        rows = pd.DataFrame(path, columns=["n", "q", "soi"])
        rows = pd.concat([rows, pd.DataFrame(map(engine, rows.to_dict("records")))], axis=1)
        days.append(rows.assign(time=range(300), flow=factor * rows["flow"]))
    fitted = kennfeld.fit_models(study, days, model={"plugin": "quadratic"})
    assert fitted.fit.held_out == "whole held-out recordings"
    assert fitted.fit.figures["flow"]["rmse"] > 0.15 * days[0]["flow"].mean()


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


@pytest.mark.parametrize("strategy", [SOBOL, {}], ids=["sobol-gp", "guided"])
def test_the_map_keeps_within_the_data(tmp_path, engine, strategy):
    write_rows(tmp_path / "rows.csv", engine, soi=(0, 2.5))
    run = kennfeld.run(fitted_study(tmp_path, cycles=[]), tmp_path / "run", overrides=strategy)
    assert run.result.compliant and not run.result.outside_data
    assert 2 < run.map.points["soi"].max() < 2.55


def test_a_map_may_be_let_out_of_the_data_and_is_then_marked(tmp_path, engine):
    write_rows(tmp_path / "rows.csv", engine, soi=(0, 2.5))
    rows = pd.read_csv(tmp_path / "rows.csv")
    rows.assign(flow=rows["flow"].mask(rows.index == 7, 0)).to_csv(tmp_path / "rows.csv", index=False)
    keys = SOBOL | {"oracle.extrapolate": True}
    run = kennfeld.run(fitted_study(tmp_path, cycles=[]), tmp_path / "run", overrides=keys)
    cells = pd.read_csv(run.folder / "map.csv")
    assert (cells["soi"] > 2.55).any()
    assert cells["outside_data"][cells["soi"] > 2.55].all()
    assert any("rows.csv, line 9: flow is 0" in note for note in run.result.notes)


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
