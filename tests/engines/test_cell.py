"""The simulated test cell, against closed forms."""

import json
import math
import sys

import attrs
import numpy as np
import pytest

from kennfeld import InputError, load_plugin, load_study
from kennfeld_engines.simulation.bench import drawn_cell

SAMPLE_S = 0.5
STUDY = f"""
oracle = {{ plugin = "function", target = "engine.py:measure" }}
bench.sample_s = {SAMPLE_S}
actuators.n = {{ range = [0, 10], rate = 1, safe = 10 }}
actuators.x = {{ range = [0, 10], rate = 1, safe = 2, unit = "%" }}
actuators.v = {{ range = [0, 50], rate = 1, safe = 20, unit = "%" }}
measurands.a.range = [-100, 100]
measurands.b.range = [0, 50]
measurands.c = {{ range = [0, 50], pollutant = "NOx" }}
measurands.d = {{ range = [0, 50], pollutant = "pm" }}
measurands.e = {{ range = [0, 50], unit = "°C" }}
measurands.f = {{ range = [0, 50], pollutant = "hc" }}
measurands.fuel_temperature.range = [0, 50]
map = {{ speed = "n", torque = "a", load = "x", speed_range = [0, 10], torque_range = [0, 10], cells = 2 }}
objective = {{ minimize = "b", weighting = "uniform" }}
"""
ENGINE = """
def measure(u):
    return dict.fromkeys("abcdef", float("nan") if u["x"] == 9 else u["x"]) | {"fuel_temperature": u["v"]}
"""
DRIFTS = {"analyser_drift": True, "daily_drift": True, "repeatability": True, "humidity": True}


@pytest.fixture
def study_with(tmp_path, monkeypatch):
    """Every measurand is x, but for the last, which shows what the engine gets of the valve v."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")

    def load(cell, engine=ENGINE, **overrides):
        (tmp_path / "engine.py").write_text(engine, encoding="utf-8")
        dotted = {key.replace("__", "."): value for key, value in overrides.items()}
        return load_study(tmp_path / "study.toml", {"oracle.cell": cell, **dotted}, for_data=True)

    return load


def opened(study, saved=None):
    oracle = load_plugin("oracle", study.oracle, where="oracle")
    oracle.describe_oracle(study=study)
    oracle.open_oracle(study=study, saved=saved)
    return oracle


def drive(oracle, **commands):
    rows = []
    for values in zip(*commands.values(), strict=True):
        oracle.write_actuators(setting=dict(zip(commands, map(float, values), strict=True)))
        rows.append(oracle.read_channels())
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def step_response(study, samples=400):
    """The times since x stepped from 2 to 7, and the readings."""
    return SAMPLE_S * np.arange(samples + 1), drive(opened(study), x=[2] + [7] * samples)


def remaining(time_s, lag_s, dead_time_s=0.0):
    return np.exp(-np.maximum(time_s - dead_time_s, 0) / lag_s)


@pytest.mark.parametrize("dead_time_s", [0, 0.2, 3, 7.3])
def test_an_analyser_has_its_exact_dead_time_and_rise_time(study_with, dead_time_s):
    study = study_with({"dead_time_s": dead_time_s, "rise_time_s": 8}, oracle__lag_s=1)
    time_s, read = step_response(study)
    np.testing.assert_allclose(read["c"], 7 - 5 * 9 ** (-np.maximum(time_s - dead_time_s, 0) / 8), rtol=1e-12)
    np.testing.assert_allclose(read["a"], 7 - 5 * remaining(time_s, 1), rtol=1e-12)


def test_a_dead_time_alone_shifts_the_values(study_with):
    values = np.arange(1, 8, 0.5)
    read = drive(opened(study_with({"dead_time_s": {"a": 3 * SAMPLE_S}})), x=values)
    assert read["a"].tolist() == [1, 1, 1, *values[:-3]]


def test_a_temperature_has_two_lags_behind_its_dead_time(study_with):
    lags = {"fast_s": 4, "slow_s": 30, "slow_share": 0.3}
    time_s, read = step_response(study_with({"two_lags": {"e": lags}, "dead_time_s": {"e": 2.2}}))
    left = 0.7 * remaining(time_s, 4, 2.2) + 0.3 * remaining(time_s, 30, 2.2)
    np.testing.assert_allclose(read["e"], 7 - 5 * left, rtol=1e-12)


def test_the_engines_heat_moves_each_channel_its_own_way_and_fades(study_with):
    cell = {"heat": {"a": -0.02, "f": 0.2}, "heat_lags_s": [100, 50, 300]}
    time_s, read = step_response(study_with(cell))
    cold = 0.5 * np.array([remaining(time_s[1:], lag_s) for lag_s in (100, 50, 300)])
    np.testing.assert_allclose(read["a"], [2, *7 * (1 - 0.02 * np.dot([0.2, 0.2, 0.6], cold))], rtol=1e-12)
    np.testing.assert_allclose(read["f"], [2, *7 * (1 + 0.2 * np.dot([0.5, 0.4, 0.1], cold))], rtol=1e-12)
    assert (read["b"][1:] == 7).all()


def test_the_air_path_lags_behind_a_command_that_reads_back_at_once(study_with):
    read = drive(opened(study_with({"air_lag_s": 3})), v=[20] + [30] * 40)
    np.testing.assert_allclose(read["fuel_temperature"], 30 - 10 * remaining(SAMPLE_S * np.arange(41), 3), rtol=1e-12)
    assert (read["v"][1:] == 30).all()


def test_backlash_depends_on_the_side_of_approach_and_does_not_read_back(study_with):
    study, commands = study_with({"backlash": 0.02}), [20, 20.4, 30, 29.2, 25, 25.9, 27]
    read = drive(opened(study), v=commands)
    assert read["fuel_temperature"].tolist() == [20, 20, 29.5, 29.5, 25.5, 25.5, 26.5]
    assert read["v"].tolist() == commands
    assert drawn_cell(study).actuators["v"].backlash == 1


def test_a_held_value_is_a_sample_of_the_noisy_reading_at_even_intervals(study_with):
    ramp = np.linspace(1, 8, 200)
    free = drive(opened(study_with({}, oracle__noise=0.01)), x=ramp)
    held = drive(opened(study_with({"hold_s": 10}, oracle__noise=0.01)), x=ramp)
    for name in "bd":
        renewed = np.flatnonzero(np.diff(held[name])) + 1
        assert set(np.diff(renewed)) == {20}
        assert (held[name][renewed] == free[name][renewed]).all()
    assert (held["c"] == free["c"]).all()


def test_the_noise_floor_is_a_share_of_the_range_even_at_zero(study_with):
    read = drive(opened(study_with({"noise_floor": 0.002})), x=[0] * 3000)
    assert [read[name].std() for name in "abc"] == pytest.approx([0.4, 0.1, 0], rel=0.05)
    for first, second in [(read["a"], read["b"]), (read["a"][512:], read["a"][:-512])]:
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.07


def test_a_glitch_is_one_sample_of_zero_or_of_several_times_the_value(study_with):
    study = study_with({"glitch_rate": {"d": 0.05}, "hold_s": 30}, oracle__lag_s=5)
    factors = drive(opened(study), x=[2] * 4000)["d"] / 2
    zeros, spikes = factors == 0, (factors >= 2) & (factors <= 6)
    assert (zeros | spikes | (factors == 1)).all()
    assert [zeros.mean(), spikes.mean()] == pytest.approx([0.025, 0.025], rel=0.3)


def test_drift_is_smooth_and_comes_near_the_stated_accuracy_but_never_beyond(study_with):
    study = study_with(DRIFTS, bench__sample_s=60, bench__average_s=300, bench__doubt_s=300)
    read, cell = drive(opened(study), x=[4] * 6000), drawn_cell(study)
    for name in "abcdf":
        error, effects = 1 - 4 / read[name], cell.measurands[name]
        assert 0.6 * effects.accuracy < np.abs(error).max() <= effects.accuracy
        assert np.abs(np.diff(error)).max() < 0.21 * effects.accuracy
        np.testing.assert_allclose(read[name], 4 * effects.gain_at(60.0 * np.arange(6000)))
    assert (read["e"] == 4).all()


@pytest.mark.parametrize(("name", "nox", "sensitivity"), [("diesel", "nox", 0.016), ("petrol", "tp_nox", 0.03)])
def test_humidity_moves_nox_by_the_engines_own_sensitivity(template_study, name, nox, sensitivity):
    effects = drawn_cell(template_study(name, oracle__cell={"humidity": 2})).measurands[nox]
    gains = effects.gain_at(np.linspace(0, 1e8, 100_000))
    assert np.abs(gains - 1).max() == pytest.approx(2 * sensitivity, rel=0.01)


@pytest.mark.parametrize(("name", "nox_accuracy"), [("diesel", 0.092), ("petrol", 0.108)])
def test_realistic_cells_fill_the_documented_ranges_and_keep_the_documented_accuracy(
    template_study, name, nox_accuracy
):
    study = template_study(name, oracle__cell="realistic")
    oracle = load_plugin("oracle", study.oracle, where="oracle").read_channels.get_hookimpls()[0].plugin
    cells = [oracle.draw_cell(attrs.evolve(study, seed=seed)) for seed in range(100)]
    expected = [
        ("nox", "dead_time_s", 2, 10),
        ("hc", "lag_s", 5 / math.log(9), 10 / math.log(9)),
        ("fuel", "hold_s", 10, 60),
        ("smoke", "hold_s", 10, 60),
        ("temperature", "slow_lag_s", 30, 120),
        ("torque", "heat", -0.03, -0.01),
        ("torque", "accuracy", 0.005, 0.0102),
        ("fuel", "accuracy", 0.003, 0.0102),
        ("co", "accuracy", 0.01, 0.021),
        ("smoke", "accuracy", 0.11, 0.334),
        ("nox", "accuracy", 0.038, nox_accuracy),
    ]
    for kind, field, low, high in expected:
        sizes = [getattr(found, field) for cell in cells for found in cell.measurands.values() if found.kind == kind]
        assert low <= min(sizes) and max(sizes) <= high
        assert np.ptp(sizes) > 0.6 * (high - low)


def test_switching_one_effect_off_leaves_the_others_as_they_were(study_with):
    values = np.linspace(1, 8, 600)
    whole, without = (
        drive(opened(study_with({"realistic": True, **off}, oracle__noise=0.01)), x=values)
        for off in ({}, {"hold_s": {"d": False}})
    )
    assert [name for name in whole if (whole[name] != without[name]).any()] == ["d"]


def test_a_cell_with_every_effect_off_reads_as_the_ideal_sensors(template_study):
    fuel = np.linspace(15, 25, 300)
    ideal, empty = (drive(opened(template_study("diesel", oracle__cell=cell)), IF=fuel) for cell in ("ideal", {}))
    assert all((ideal[name] == empty[name]).all() for name in ideal)


@pytest.mark.parametrize("cut", [0, 1, 77, 512])
def test_a_resumed_cell_reads_bit_for_bit_as_an_unbroken_one(study_with, cut):
    study = study_with({"realistic": True, "glitch_rate": 0.02}, oracle__noise=0.02, oracle__lag_s=2)
    load, valve = np.random.default_rng(0).uniform(0, 8, (2, 700))
    load[[0, 76, 300]] = 9  # The engine gives no number.
    first = opened(study)
    if cut:
        drive(first, x=load[:cut], v=valve[:cut])
    saved = first.save_oracle()
    unbroken = drive(first, x=load[cut:], v=valve[cut:])
    resumed = drive(opened(study, json.loads(json.dumps(saved, allow_nan=False))), x=load[cut:], v=valve[cut:])
    assert all(unbroken[name].tobytes() == resumed[name].tobytes() for name in unbroken)


@pytest.mark.parametrize("before", ["ideal", "realistic", {"dead_time_s": 9}])
def test_a_run_may_resume_in_another_cell(study_with, before):
    first = opened(study_with(before))
    drive(first, x=[2] * 30)
    resumed = opened(study_with({"dead_time_s": 2 * SAMPLE_S}), first.save_oracle())
    assert drive(resumed, x=[2, 3, 4, 5, 6])["c"].tolist() == [2, 2, 2, 3, 4]


def test_a_value_that_is_not_finite_spoils_only_its_own_sample(study_with):
    read = drive(opened(study_with("realistic")), x=[2, 9] + [3] * 150)
    assert all(np.flatnonzero(np.isnan(read[name])).tolist() == [1] for name in "abcdef")


def test_the_function_is_still_called_once_for_each_sample(study_with, tmp_path):
    log = tmp_path / "calls"
    logging = ENGINE.replace("    return", f"    with open({str(log)!r}, 'a') as log: log.write('.')\n    return")
    study = study_with("realistic", logging)
    oracle = opened(study)
    drive(oracle, x=[3, 3, 4])
    opened(study, oracle.save_oracle())
    drawn_cell(study)
    assert log.read_text() == "..."


def test_kinds_come_from_the_study_or_the_option_and_a_note_lists_them(study_with):
    oracle = opened(study_with({"realistic": True, "kinds": {"n": "air", "f": "gas"}}, oracle__lag_s={"c": 1, "a": 1}))
    kinds, lags = oracle.oracle_notes(settings=None)
    assert '"air" (n), "direct" (x), "valve" (v)' in kinds
    assert '"torque" (a), "fuel" (b), "nox" (c), "smoke" (d), "temperature" (e), "gas" (f), "other" (fuel_t' in kinds
    assert lags.endswith("oracle.lag_s for c.")
    assert not oracle.oracle_notes(settings={"x": [1]})
    assert not opened(study_with("ideal")).oracle_notes(settings=None)


def test_the_study_that_a_strategy_gets_does_not_tell_the_cell(study_with):
    with pytest.raises(InputError, match=r"oracle\.plugin"):
        drawn_cell(attrs.evolve(study_with("realistic"), oracle=None, document={}))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("real", 'oracle.cell: found "real", but it must be one of "ideal", "realistic" or a table'),
        ({"deadtime_s": 3}, 'Did you mean "dead_time_s"'),
        ({"backlash": 2}, r"oracle.cell.backlash: 2 is out of range. Give a share \(0.01 is 1%\)"),
        ({"hold_s": {"d": -1}}, "oracle.cell.hold_s: -1 is out of range"),
        ({"hold_s": {"D": 1}}, 'oracle.cell.hold_s.D: no channel that can have this effect. Did you mean "d"'),
        ({"backlash": {"a": 0.01}}, "oracle.cell.backlash.a: no channel that can have this effect"),
        ({"hold_s": {"a": True}}, "oracle.cell.hold_s.a: this is drawn only for a channel of the kind smoke or fuel"),
        ({"backlash": True, "kinds": {"v": "air"}}, "oracle.cell.backlash: no channel is of the kind valve"),
        ({"kinds": {"v": "smoke"}}, "oracle.cell.kinds.v: this channel cannot be of the kind"),
        ({"kinds": {"w": "air"}}, "oracle.cell.kinds.w: not a channel"),
        ({"heat_lags_s": [1, 2, 3]}, "oracle.cell.heat_lags_s: no measurand feels the heat"),
        ({"nox_per_humidity": 0.03}, "oracle.cell.nox_per_humidity: no measurand feels the humidity"),
    ],
)
def test_an_option_that_cannot_take_effect_gets_a_clear_error(study_with, cell, message):
    with pytest.raises(InputError, match=message):
        opened(study_with(cell))
