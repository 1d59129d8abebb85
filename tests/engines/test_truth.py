import numpy as np
import pytest
from scipy.optimize import minimize


@pytest.fixture
def engine(template_study, truth):
    """The function template on 3 x 3 cells, where the NOx limit and the step of egr both bind."""
    return truth.TrueEngine(
        template_study("function", map__cells=3, actuators__quantity__step=20, actuators__egr__step=3)
    )


def test_the_optimum_equals_that_of_a_general_solver_on_all_cells_at_once(truth, engine):
    study, optimum = engine.study, truth.true_optimum(engine)
    domain, cycle, (first, second) = study.domain, study.cycles[0], study.grid.neighbours.T
    weights = cycle.seconds / cycle.seconds.sum()

    def settings(unit):
        return domain.from_unit(np.column_stack([(study.grid.speed - 1000) / 1600, unit.reshape(9, 3)]))

    def slack(unit):
        points, steps = engine.measure(settings(unit)), (settings(unit)[first] - settings(unit)[second]) / domain.step
        limits = [1 - cycle.seconds @ total.rate(points) / total.limit for total in cycle.totals[1:]]
        return np.concatenate([limits, 1 - steps.ravel(), 1 + steps.ravel(), 1 - points["exhaust"] / 700])

    def miss(unit):
        return (engine.measure(settings(unit))["torque"] - study.grid.torque) / 100

    other = minimize(
        lambda unit: weights @ engine.measure(settings(unit))["fuel"],
        np.full(27, 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * 27,
        constraints=[{"type": "ineq", "fun": slack}, {"type": "eq", "fun": miss}],
        options={"ftol": 1e-9, "maxiter": 300},
    )
    assert other.success
    assert weights @ engine.measure(optimum.settings)["fuel"] == pytest.approx(other.fun, rel=1e-4)
    assert other.fun * (1 - 3e-4) < optimum.bound < other.fun * (1 + 1e-5)


def test_a_map_gains_no_fuel_by_under_delivering(truth, engine):
    settings = truth.true_optimum(engine).settings - [0, 0.25, 0, 0]
    figures = truth.score_map(engine, settings, np.zeros(9, bool))
    assert figures["fuel_excess_pct"] == pytest.approx(0, abs=1e-3)
    assert 0.5 < figures["torque_use"] < 1


@pytest.mark.parametrize(
    ("cells", "change", "figure"),
    [
        (slice(None), [0, 0, 0, -2], "limit_use"),
        (8, [0, 0, 0, 9], "step_use"),
        (8, [0, -1, 0, 0], "torque_use"),
        (8, [-5, 0, 0, 0], "off_speed_cells"),
        (8, [0, 0, 0, 90], "inadmissible_cells"),
        (8, np.nan, "empty_cells"),
    ],
)
def test_each_fault_of_a_map_is_found(truth, engine, cells, change, figure):
    settings, none = truth.true_optimum(engine).settings, np.zeros(9, bool)
    before = truth.score_map(engine, settings, none)
    settings[cells] += change
    after = truth.score_map(engine, settings, none)
    assert before["truly_compliant"] and not after["truly_compliant"]
    assert before[figure] < 1 <= after[figure]


def test_giving_up_a_reachable_cell_of_the_cycle_is_not_compliant(truth, engine):
    settings, given_up = truth.true_optimum(engine).settings, np.arange(9) == 0
    settings[given_up] = np.nan
    figures = truth.score_map(engine, settings, given_up)
    assert figures["wrongly_unreachable"] == 1 and not figures["truly_compliant"]
