"""The guard on a simulated bench."""

import numpy as np
import pytest

import kennfeld
from kennfeld import Move
from tests.core.probes import engine
from tests.helpers import quick

pytestmark = quick

LOW, HIGH, RATE, SAFE = np.array([[1000, 5, 0], [2200, 45, 12], [50, 2, 1], [1400, 12, 4]])


def within_ranges_and_rates(settings):
    steps = np.abs(np.diff(np.vstack([SAFE, settings]), axis=0))
    return (settings >= LOW).all() and (settings <= HIGH).all() and (steps <= RATE * (1 + 1e-9)).all()


def on_the_bench(study, out, scripts, action, **tables):
    """What `action(state, bench)` returns when a gap closer calls it."""
    answers = []

    def close(state, bench):
        answers.append(action(state, bench))
        return state.map

    scripts.update(gap_closer=close, planner=lambda *_: ())
    plugins = {"planner": {"plugin": "script"}, "gap_closer": {"plugin": "script"}}
    run = kennfeld.run(study(strategy={"attempts": 1}, **plugins, **tables), out)
    return answers[0], run


@pytest.mark.parametrize("seed", range(4))
def test_no_plugin_can_make_the_bench_break_a_range_or_a_rate(study, out, scripts, raw, seed):
    def abuse(state, bench, rng=None):
        rng = np.random.default_rng(seed)
        for _ in range(5):
            bench.sweep(rng.normal(0, 1e5, 3), seconds=-1e9, cautious=False)
            bench.read_steady(rng.normal(1000, 1e3, 3), settle_s=-5, average_s=-5)
        for victim in (state.position, state.domain.rate, state.study.domain.upper):
            with pytest.raises(ValueError, match="read-only"):
                victim[0] = 1e9
        return ()

    scripts.update(refiner=abuse, gap_closer=lambda state, bench: abuse(state, bench) or state.map)
    plugins = {"planner": {"plugin": "hostile"}, "refiners": [{"plugin": "script"}], "gap_closer": {"plugin": "script"}}
    kennfeld.run(study(seed=seed, strategy={"attempts": 1, "patience": 1, "max_bench_hours": 1}, **plugins), out)
    activities, _, settings, _ = raw(out)
    assert {"explore", "refine", "gaps", "retreat"} <= set(activities)
    assert within_ranges_and_rates(settings)
    assert (settings[-1] == SAFE).all()


@pytest.mark.parametrize("target", [[np.nan, 10, 4], [1500, 10], [np.inf, 10, 4]])
def test_a_target_that_is_no_setting_names_the_plugin_and_parks(study, out, scripts, raw, target):
    scripts["refiner"] = lambda state, bench, rng: bench.sweep(target)
    with pytest.raises(kennfeld.PluginError, match=r'refiner "script" \(probes 1.0\)'):
        kennfeld.run(study(refiners=[{"plugin": "script"}]), out)
    assert (raw(out)[2][-1] == SAFE).all()


def test_a_ramp_moves_the_slowest_actuator_at_its_rate(study, out, scripts):
    sweep, _ = on_the_bench(study, out, scripts, lambda _, bench: bench.sweep([1900, 16, 4]))
    assert sweep.stopped_by is None
    assert sweep.samples["n"] == pytest.approx(np.arange(1450, 1901, 50))
    assert np.diff(sweep.samples.time_s) == pytest.approx(1)


def test_a_breach_ends_the_ramp_and_the_bench_goes_back_into_range(study, out, scripts):
    sweep, run = on_the_bench(study, out, scripts, lambda _, bench: bench.sweep([1400, 45, 12], cautious=False))
    assert sweep.stopped_by == "peak"
    assert sweep.samples["peak"].max() > 140 > sweep.samples["peak"][-1]
    assert sweep.samples["q"].max() < 45
    assert [event.details["early"] for event in run.events if event.kind == "limit"] == [False]


def test_a_slow_channel_reroutes_before_the_engine_is_beyond_its_limit(study, out, scripts):
    def true_peak(folder, **tables):
        slow = {"oracle": {"lag_s": {"peak": 8.0}, "noise": 0.001}}
        sweep, _ = on_the_bench(
            study, folder, scripts, lambda _, bench: bench.sweep([1400, 45, 12], seconds=60), **slow, **tables
        )
        return engine["measure"]({name: sweep.samples[name].max() for name in ("n", "q", "soi")})["peak"]

    assert true_peak(out / "blind", bench={"lookahead_s": 0}) > 147
    assert true_peak(out / "warned", measurands={"peak": {"lag_s": 8.0}}) < 140


def test_a_steady_reading_outwaits_a_lag_that_settle_s_does_not_cover(study, out, scripts):
    target = {"n": 2000, "q": 30, "soi": 6}
    slow = {"oracle": {"lag_s": {"nox": 10.0}, "noise": 0.0}}
    reading, _ = on_the_bench(study, out, scripts, lambda _, bench: bench.read_steady(list(target.values())), **slow)
    assert reading["nox"][0] == pytest.approx(engine["measure"](target)["nox"], rel=0.003)


@pytest.mark.parametrize(("lag_s", "declared"), [(300.0, {"lag_s": 300.0}), (25.0, {})])
def test_a_reading_waits_for_a_slow_channel_that_is_creeping_over_its_limit(study, out, scripts, lag_s, declared):
    def read(_, bench):
        return [bench.read_steady([1400, q, 4]) is not None for q in (12, 16, 26)]  # The true peak: 79, 85, 100.

    slow = {
        "oracle": {"lag_s": {"peak": lag_s}, "noise": 0.002},
        "measurands": {"peak": {"range": [0, 97], **declared}},
    }
    assert on_the_bench(study, out, scripts, read, **slow)[0] == [True, True, False]


def test_standard_errors_match_the_scatter_round_the_truth(study, out, scripts):
    def read(_, bench):
        return kennfeld.Points.concat([bench.read_steady([1400, 12, 4], average_s=20) for _ in range(150)])

    readings, _ = on_the_bench(study, out, scripts, read)
    truth = engine["measure"]({"n": 1400, "q": 12, "soi": 4})["nox"]
    assert 0.8 < np.std((readings["nox"] - truth) / readings.error("nox")) < 1.25


def test_readings_lie_on_the_resolution(study, out, scripts):
    fine = {"actuators": {"soi": {"resolution": 0.25}}}
    reading, _ = on_the_bench(study, out, scripts, lambda _, bench: bench.read_steady([1400, 12, 5.13]), **fine)
    assert reading["soi"][0] == 5.25


def test_the_bench_goes_round_a_forbidden_combination_and_never_into_it(study, out, scripts, raw):
    def cross(_, bench):
        return [bench.sweep(target).stopped_by for target in ([2100, 28, 4], [1800, 20, 4], [2100, 28, 4])]

    forbidden = {"bench": {"forbidden": [{"n": [1600, 2000], "q": [14, 26]}]}}
    assert on_the_bench(study, out, scripts, cross, **forbidden)[0] == [None, "forbidden", None]
    n, q, _ = (settings := raw(out)[2]).T
    assert not ((n >= 1600) & (n <= 2000) & (q >= 14) & (q <= 26)).any()
    assert within_ranges_and_rates(settings) and (settings[-1] == SAFE).all()


def test_the_cap_on_bench_hours_includes_parking(study, out, scripts, raw):
    scripts["planner"] = lambda state, rng: [Move([2200, 20, 2], seconds=3000)]
    run = kennfeld.run(study(planner={"plugin": "script"}, strategy={"until": "planner", "max_bench_hours": 0.5}), out)
    settings = raw(out)[2]
    assert 0.49 < run.result.bench_hours == len(settings) / 3600 <= 0.5
    assert (settings[-1] == SAFE).all()
    assert not run.result.compliant and "max_bench_hours" in " ".join(run.result.notes)


def test_a_safe_point_beyond_a_limit_is_a_bench_fault(study, out):
    with pytest.raises(kennfeld.BenchError, match="peak stays outside its range"):
        kennfeld.run(study(measurands={"peak": {"range": [0, 50]}}), out)


def test_strategies_do_not_see_the_oracle(study, out, scripts):
    seen, _ = on_the_bench(study, out, scripts, lambda state, _: state.study)
    assert seen.oracle is None and not seen.document
