"""A sensor's response as the corners of the sweeps show it, and undoing it."""

import numpy as np
import pandas as pd
import pytest

from kennfeld_plugins.models.dynamics.corners import responses_from_corners
from kennfeld_plugins.models.dynamics.inversion import undo_response
from kennfeld_plugins.models.dynamics.response import Response
from tests.models.sweeps import flow, lagged, noisy, ramps

SAMPLES = 4000
TIME_S = np.arange(float(SAMPLES))


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_lags_are_identified_on_a_nonlinear_engine(noise):
    rng = np.random.default_rng(0)
    unit = ramps(rng, SAMPLES)
    truths = [(0, 0), (3, 0), (8, 0), (2, 6)]
    shown = np.column_stack([lagged(flow(unit), *truth) for truth in truths])
    found = responses_from_corners(unit, noisy(shown, noise, rng), 0.5 * TIME_S, 0.5)
    assert found[0] == Response()
    for response, (lag, dead) in zip(found, truths, strict=True):
        assert response.delay_s == pytest.approx(0.5 * (lag + dead), rel=0.2)
        assert response.dead_s == pytest.approx(0.5 * dead, abs=0.5)


@pytest.mark.parametrize(("dead", "lag"), [(0, 0), (7, 0), (0, 6), (3, 12), (20, 2)])
def test_a_dead_time_and_a_lag_are_found_from_steps(dead, lag):
    rng = np.random.default_rng(1)
    inputs = np.repeat(rng.random((60, 2)), 25, axis=0)
    true = np.exp(inputs[:, 0]) * (1 + inputs[:, 1])
    shown = lagged(true, lag, dead) + rng.normal(0, 0.03, len(true))
    assert responses_from_corners(inputs, shown[:, None], TIME_S[:1500], 1.0) == [Response(dead_s=dead, lag_s=lag)]


def test_no_lag_is_claimed_without_evidence():
    rng = np.random.default_rng(1)
    unit = ramps(rng, SAMPLES)
    deaf = np.column_stack([rng.normal(size=SAMPLES), np.ones(SAMPLES)])
    assert responses_from_corners(unit, deaf, TIME_S, 1.0) == [Response(), Response()]
    too_short = lagged(flow(unit[:200]), 5)[:, None]
    assert responses_from_corners(unit[:200], too_short, TIME_S[:200], 1.0) == [Response()]


@pytest.mark.parametrize(("lag", "dead"), [(3, 0), (0, 4), (2, 6)])
def test_undoing_a_lag_recovers_the_steady_state(lag, dead):
    true = flow(ramps(np.random.default_rng(2), SAMPLES))
    shown = lagged(true, lag, dead)
    rows = np.arange(50, SAMPLES - 50)
    corrected = undo_response(shown, TIME_S, rows, Response(lag_s=lag, dead_s=dead), 1.0)
    assert np.abs(corrected - true[rows]).mean() < 0.1 * np.abs(shown - true)[rows].mean()


def test_rows_next_to_a_gap_in_the_samples_are_not_guessed():
    time_s = np.r_[np.arange(50.0), np.arange(70.0, 120.0)]
    corrected = undo_response(time_s, time_s, np.array([0, 25, 48, 51, 75, 99]), Response(lag_s=2.0), 1.0)
    assert np.isnan(corrected).tolist() == [True, False, True, True, False, True]


def test_the_delay_of_a_real_nox_analyser_is_found(shared):
    table = pd.read_csv(shared / "data/engines/alberta/Test_507.csv")
    inputs = table[["doi_main_ms", "soi_main_degBTDC", "pilot_to_main_us", "doi_h2_ms"]].to_numpy()
    unit = (inputs - inputs.min(axis=0)) / np.ptp(inputs, axis=0)
    outputs = table[["nox_ppm", "imep_bar"]].to_numpy()
    nox, imep = responses_from_corners(unit, outputs, table["cycle"].to_numpy(float), 1.0)
    assert 3 <= nox.dead_s <= 6 <= nox.delay_s <= 12
    assert imep.delay_s <= 1
