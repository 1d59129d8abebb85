import itertools

import attrs
import numpy as np
import pytest

from kennfeld import InputError, load_plugin
from kennfeld_engines.diesel.oracle import DieselOracle
from kennfeld_engines.petrol.oracle import PetrolOracle
from kennfeld_engines.simulation.modelling import SCALARS

both = pytest.mark.parametrize("kind", [DieselOracle, PetrolOracle])


def first_sample(study, **options):
    oracle = load_plugin("oracle", {**study.oracle, **options}, where="oracle")
    oracle.describe_oracle(study=study)
    oracle.open_oracle(study=study, saved=None)
    return oracle.read_channels()


@both
@pytest.mark.parametrize("variation", [0, 1, 2])
def test_floats_and_arrays_give_the_same_finite_values_out_to_the_corners(kind, variation):
    ends = np.array([(channel.low, channel.high) for channel in kind.ACTUATORS.values()], float)
    inside = np.random.default_rng(0).uniform(*ends.T, (200, len(ends)))
    settings = np.vstack([list(itertools.product(*ends)), inside])
    model = kind(variation=variation).model()
    columns = model(dict(zip(kind.ACTUATORS, settings.T, strict=True)), np)
    rows = [model(dict(zip(kind.ACTUATORS, row, strict=True)), SCALARS) for row in settings.tolist()]
    assert list(columns) == list(kind.MEASURANDS)
    for name, column in columns.items():
        assert np.isfinite(column).all()
        np.testing.assert_allclose([row[name] for row in rows], column, rtol=1e-9, atol=1e-9)


def test_the_diesel_has_the_papers_8_actuators_and_18_measurands(template_study):
    study = template_study("diesel")
    assert (len(study.actuators), len(study.measurands)) == (8, 18)
    assert np.ptp(study.actuators["RP"].range) / study.actuators["RP"].rate / 3600 == pytest.approx(2.3, abs=0.01)


@pytest.mark.parametrize("name", ["diesel", "petrol"])
def test_the_safe_point_is_admissible_in_every_variation(template_study, truth, name):
    study = template_study(name)
    for variation in range(40):
        engine = truth.TrueEngine(attrs.evolve(study, oracle={"plugin": name, "variation": variation}))
        assert study.admissible(engine.measure(study.domain.safe[None])).all()


@pytest.mark.parametrize("name", ["diesel", "petrol"])
def test_a_variation_is_feasible_and_moves_the_optimum(template_study, truth, name):
    nominal, varied = (truth.TrueEngine(template_study(name, oracle__variation=number)) for number in (0, 1))
    before, after = (truth.true_optimum(engine).settings for engine in (nominal, varied))
    seconds = varied.study.cycles[0].seconds
    assert truth.score_map(varied, after, np.isnan(after[:, 0]))["truly_compliant"]
    assert np.isfinite(after[seconds > 0]).all()
    moved = np.abs(np.subtract(*varied.study.domain.to_unit([before, after])))[seconds > 0]
    assert np.average(moved, axis=0, weights=seconds[seconds > 0]).max() > 0.05


def test_knock_is_a_cliff_in_spark_advance_at_high_load_only():
    spark = np.arange(-10, 40.0)
    setting = {"rpm": 2000, "spark": spark, "mixture": 1, "cam": 25, "egr": 0}
    loaded, light = (PetrolOracle().model()(setting | {"p_intake": kpa}, np)["knock"] for kpa in (130, 35))
    assert spark[loaded > 4][0] - spark[loaded < 0.6][-1] <= 5
    assert light.max() < 1


def test_at_full_power_only_a_rich_mixture_avoids_both_knock_and_a_hot_exhaust(template_study, truth):
    engine, spark = truth.TrueEngine(template_study("petrol")), np.arange(-10, 40, 0.5)
    admissible = {}
    for mixture in (1.0, 0.85):
        settings = np.column_stack(np.broadcast_arrays(3875, 170, spark, mixture, 15, 5))
        admissible[mixture] = engine.study.admissible(engine.trim(settings, np.full(len(spark), 143))).any()
    assert admissible == {1.0: False, 0.85: True}


def test_sensors_are_noisy_unless_the_study_says_otherwise(template_study):
    study = template_study("diesel")
    usual, exact, partly = (first_sample(study, **options) for options in ({}, {"noise": 0}, {"noise": {"nox": 0}}))
    assert usual["nox"] != exact["nox"] == partly["nox"]
    assert exact["hc"] != usual["hc"] == partly["hc"]


def test_a_study_may_use_other_units(template_study):
    rail = {"unit": "bar", "range": [300, 1100], "rate": 0.1, "safe": 600}
    other = template_study("diesel", actuators__RP=rail, measurands__nox__unit="mg/s", measurands__t_critical__unit="K")
    own, converted = first_sample(template_study("diesel"), noise=0), first_sample(other, noise=0)
    assert converted["nox"] == pytest.approx(own["nox"] / 3.6)
    assert converted["t_critical"] == pytest.approx(own["t_critical"] + 273.15)


def test_channels_that_do_not_fit_the_engine_are_reported_together(template_study):
    study = template_study("diesel", actuators__IF__range=[0, 60], measurands__p_max__unit="kg")
    actuators = {("tg" if name == "TG" else name): actuator for name, actuator in study.actuators.items()}
    with pytest.raises(InputError) as caught:
        first_sample(attrs.evolve(study, actuators=actuators), lag_s={"NOx": 1})
    places = {fault.partition(":")[0] for fault in caught.value.faults}
    assert places == {"actuators.tg", "actuators.TG", "actuators.IF.range", "measurands.p_max.unit", "oracle.lag_s.NOx"}
