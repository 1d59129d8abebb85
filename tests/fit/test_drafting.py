"""`kennfeld init data --from FILE`."""

import tomllib

import numpy as np
import pytest

import kennfeld
from tests.fit.tables import design, on_engine
from tests.helpers import cli

HEADINGS = {
    "n": "EngSpeed [rpm]",
    "q": "Injected quantity [mg]",
    "soi": 'SOI "main" [deg]',
    "tq": "Brake torque [Nm]",
    "flow": "Fuel flow [kg/h]",
    "nox": "NOx [g/h]",
    "peak": "P_cyl [bar]",
}


def drafted(folder, rows, **arguments):
    rows.to_csv(folder / "doe.csv")
    return kennfeld.init("data", folder, from_file=folder / "doe.csv", **arguments)


def test_the_draft_has_the_files_channels_units_and_ranges(tmp_path):
    rows = on_engine(design(), noise=0.004).assign(operator="me", rail=800)
    rows.loc[5, "q"] = -9999
    study = kennfeld.check(drafted(tmp_path, rows.rename(columns=HEADINGS))).study
    assert list(study.actuators) == ["EngSpeed", "Injected_quantity", "SOI_main"]
    assert list(study.measurands) == ["Brake_torque", "Fuel_flow", "NOx", "P_cyl"]
    assert (study.map.speed, study.map.torque, study.map.load) == ("EngSpeed", "Brake_torque", "Injected_quantity")
    assert (study.objective.minimize, study.measurands["Fuel_flow"].unit) == ("Fuel_flow", "kg/h")
    assert study.actuators["Injected_quantity"].range == pytest.approx((5, 45), abs=1)
    read, _ = kennfeld.read_measurements(study, tmp_path / "doe.csv")
    assert np.count_nonzero(~study.admissible(read)) == 1


def test_only_what_the_names_do_not_tell_is_asked(tmp_path):
    questions = []

    def answer(question, proposed):
        questions.append(question)
        return proposed or "flow"

    keys = tomllib.loads(drafted(tmp_path, on_engine(design()), ask=answer).read_text(encoding="utf-8"))
    assert [question.split()[-1] for question in questions] == ["least?", "read?"]
    assert (list(keys["actuators"]), keys["objective"]) == (["n", "q", "soi"], {"minimize": "flow"})


def test_without_a_terminal_the_questions_stay_in_the_study(tmp_path):
    on_engine(design()).to_csv(tmp_path / "doe.csv", index=False)
    answer = cli("init", "data", "--from", tmp_path / "doe.csv", "--out", tmp_path)
    assert answer.returncode == 0 and "Name it in objective.minimize" in answer.stdout
    assert "objective.minimize: missing" in cli("check", tmp_path / "study.toml").stderr


def test_boschs_actuators_are_told_from_its_results(shared, tmp_path):
    path = kennfeld.init("data", tmp_path, from_file=shared / "data/engines/bosch/engine1_normalized.xlsx")
    study = kennfeld.check(path).study
    assert list(study.actuators) == ["engine_speed", "engine_load", "intake_valve_opening", "air_fuel_ratio"]
    assert (study.map.torque, study.objective.minimize) == ("engine_load", "specific_fuel_consumption")


def test_a_file_without_numbers_is_refused(tmp_path):
    (tmp_path / "notes.csv").write_text("a,b\n1,x\n2,y\n", encoding="utf-8")
    answer = cli("init", "data", "--from", tmp_path / "notes.csv", "--out", tmp_path)
    assert answer.returncode == 2 and not (tmp_path / "study.toml").exists()
