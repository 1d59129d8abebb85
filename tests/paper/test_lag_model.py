import numpy as np
import pandas as pd
import pytest

from kennfeld_plugins.models.lag_model import Lag, identify_lags, undo_lag


def ramps(rng, samples=4000):
    corners = np.cumsum(rng.integers(15, 50, samples // 15))
    return np.column_stack([np.interp(np.arange(samples), corners, rng.random(len(corners))) for _ in range(3)])


def engine(unit):
    return (1 + unit[:, 0]) * np.exp(unit[:, 1] - 1.5 * unit[:, 2])


def sensor(true, constant, dead):
    shown = true[np.maximum(np.arange(len(true)) - dead, 0)]
    for k in range(1, len(shown) if constant else 0):
        shown[k] = shown[k - 1] + (1 - np.exp(-1 / constant)) * (shown[k] - shown[k - 1])
    return shown


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_lags_are_identified_on_a_nonlinear_engine(noise):
    rng = np.random.default_rng(0)
    unit, truths = ramps(rng), [(0, 0), (3, 0), (8, 0), (2, 6)]
    shown = np.column_stack([sensor(engine(unit), *truth) for truth in truths])
    found = identify_lags(unit, shown * rng.normal(1, noise, shown.shape), 0.5 * np.arange(len(unit)), 0.5)
    assert found[0] == Lag()
    for lag, (constant, dead) in zip(found, truths, strict=True):
        assert lag.constant_s + lag.dead_s == pytest.approx(0.5 * (constant + dead), rel=0.2)
        assert lag.dead_s == pytest.approx(0.5 * dead, abs=0.5)


def test_no_lag_is_claimed_without_evidence():
    rng = np.random.default_rng(1)
    unit, time_s = ramps(rng), np.arange(4000.0)
    deaf = np.column_stack([rng.normal(size=4000), np.ones(4000)])
    assert identify_lags(unit, deaf, time_s, 1.0) == [Lag(), Lag()]
    assert identify_lags(unit[:200], sensor(engine(unit[:200]), 5, 0)[:, None], time_s[:200], 1.0) == [Lag()]


@pytest.mark.parametrize(("constant", "dead"), [(3, 0), (0, 4), (2, 6)])
def test_undoing_a_lag_recovers_the_steady_state(constant, dead):
    unit, rows = ramps(np.random.default_rng(2)), np.arange(50, 3950)
    true = engine(unit)
    shown = sensor(true, constant, dead)
    corrected = undo_lag(shown, np.arange(4000.0), rows, Lag(constant, dead), 1.0)
    assert np.abs(corrected - true[rows]).mean() < 0.1 * np.abs(shown - true)[rows].mean()


def test_rows_next_to_a_gap_in_the_samples_are_not_guessed():
    time_s = np.r_[np.arange(50.0), np.arange(70.0, 120.0)]
    corrected = undo_lag(time_s, time_s, np.array([0, 25, 48, 51, 75, 99]), Lag(2.0), 1.0)
    assert np.isnan(corrected).tolist() == [True, False, True, True, False, True]


def test_the_delay_of_a_real_nox_analyser_is_found(shared):
    table = pd.read_csv(shared / "data/engines/alberta/Test_507.csv")
    inputs = table[["doi_main_ms", "soi_main_degBTDC", "pilot_to_main_us", "doi_h2_ms"]].to_numpy()
    unit = (inputs - inputs.min(axis=0)) / np.ptp(inputs, axis=0)
    nox, imep = identify_lags(unit, table[["nox_ppm", "imep_bar"]].to_numpy(), table["cycle"].to_numpy(float), 1.0)
    assert 3 <= nox.dead_s <= 6 <= nox.dead_s + nox.constant_s <= 12
    assert imep.dead_s + imep.constant_s <= 1
