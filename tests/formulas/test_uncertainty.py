"""Standard errors and accuracy, against Monte Carlo."""

import numpy as np
import pytest

from kennfeld import InputError
from kennfeld.bench.computed import SampleCompleter, reading_of
from kennfeld.bench.steady import mean_and_error, without_glitches
from tests.formulas.studies import DECLARED, U_NOX, load

TRUE = {"tq": 80.0, "flow": 4.0, "peak": 90.0, "ppm": 300.0, "air": 100.0}
TRUE_NOX = U_NOX * 300 * 104
SETTING = np.array([1400.0, 12.0, 4.0])
ACCURACIES = {"measurands.ppm.accuracy": 0.02, "measurands.air.accuracy": 0.01, "measurands.flow.accuracy": 0.005}
WET = "0.001587 * ppm * kw * (air + flow)"


def at_rest(study, shares):
    """Samples of every channel, as the bench completes them. Each sensor is off by its ``shares``, a row each."""
    completer = SampleCompleter(study)
    count = len(next(iter(shares.values())))
    measured = np.column_stack([value * (1 + shares.get(name, np.zeros(count))) for name, value in TRUE.items()])
    return np.array([[*SETTING, *completer.complete(n, SETTING, row.tolist())] for n, row in enumerate(measured)])


def nox_readings(study, samples, read):
    column = list(study.channels).index("nox")
    windows = samples.reshape(-1, 20, samples.shape[1])
    return np.transpose([[part[column] for part in read(window)] for window in windows])


@pytest.mark.parametrize("together", [False, True], ids=["independent", "correlated"])
def test_a_readings_error_is_the_scatter_of_repeated_readings(together):
    study = load(DECLARED)
    noise = np.random.default_rng(0).normal(size=(2, 8000))
    samples = at_rest(study, {"ppm": 0.01 * noise[0], "air": 0.03 * noise[0 if together else 1]})
    means, errors = nox_readings(study, samples, lambda window: reading_of(study, window))
    assert means.mean() == pytest.approx(TRUE_NOX, rel=2e-3)
    assert 0.92 < np.sqrt(np.mean(errors**2)) / means.std() < 1.2


def test_the_aligned_samples_themselves_would_claim_too_much():
    study = load(DECLARED | {"measurands.ppm.lag_s": 8})
    noise = np.random.default_rng(0).normal(size=(2, 6000))
    samples = at_rest(study, {"ppm": 0.01 * noise[0], "air": 0.03 * noise[1]})
    means, errors = nox_readings(study, samples, mean_and_error)
    assert np.sqrt(np.mean(errors**2)) / means.std() < 0.8


@pytest.mark.parametrize("glitchy", ["flow", "air", "ppm"])
def test_a_glitch_in_any_input_leaves_the_reading_as_it_is(glitchy):
    study = load(DECLARED)
    shares = {name: 1e-3 * np.random.default_rng(len(name)).normal(size=40) for name in ("flow", "air", "ppm")}
    shares[glitchy][25] = 2.0
    samples = at_rest(study, shares)
    column = list(study.channels).index("nox")
    means, _ = reading_of(study, without_glitches(samples)[20:])
    assert means[column] == pytest.approx(TRUE_NOX, rel=2e-3)
    assert np.count_nonzero(np.abs(samples[:, column] / TRUE_NOX - 1) > 0.01) <= 1, "the glitch was smeared"


def test_accuracy_is_the_worst_that_biased_inputs_can_do():
    study = load(
        ACCURACIES
        | {"measurands.nox.formula": WET, "measurands.kw": {"range": [0.85, 1], "formula": "1 - 1.85 * flow / air"}}
    )
    rng = np.random.default_rng(5)
    ppm, air, flow = (rng.uniform(0, top, 200_000) for top in (2000, 400, 15))

    def nox(ppm, air, flow):
        return U_NOX * ppm * (1 - 1.85 * flow / air) * (air + flow)

    def biased(values, share):
        return values * (1 + share * rng.choice([-1, 1], len(values)))

    read = nox(ppm, air, flow)
    true = nox(biased(ppm, 0.02), biased(air, 0.01), biased(flow, 0.005))
    possible = (1.85 * flow / air < 0.15) & (read < 400)
    assert study.accuracy("nox") == pytest.approx(np.abs(true / read - 1)[possible].max(), rel=0.02)


def test_accuracy_of_products_of_own_declarations_and_of_nothing():
    assert load(ACCURACIES).accuracy("nox") == pytest.approx(1.02 * 1.01 - 1)
    assert load(ACCURACIES | {"measurands.nox.accuracy": 0.01}).accuracy("nox") == 0.01
    assert load().accuracy("nox") == 0
    exhaust = {"range": [0, 415], "formula": "air + flow", "accuracy": 0.04}
    through = load(ACCURACIES | {"measurands.exhaust": exhaust, "measurands.nox.formula": "0.001587 * ppm * exhaust"})
    assert through.accuracy("nox") == pytest.approx(1.02 * 1.04 - 1)


def test_a_difference_near_zero_has_no_accuracy_and_may_not_decide_the_verdict():
    difference = ACCURACIES | {"measurands.rest": {"range": [-100, 400], "formula": "air - 20 * flow"}}
    assert load(difference).has_unbounded_accuracy("rest")
    with pytest.raises(InputError, match=r"measurands\.rest\.accuracy: it cannot be derived"):
        load(difference | {"cycles.all.limits.rest": {"mean": 50}})
