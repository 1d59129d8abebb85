"""An actuator that was moved widely, and to which nothing responded."""

import numpy as np
import pytest

import kennfeld
from kennfeld import Points
from kennfeld.bench.responsiveness import review_responses
from tests.core import probes
from tests.helpers import ENGINE


def drive(study, *, timing, path=lambda settings: settings, lag=0.8, count=1200):
    """Samples along random ramps, through lagging and noisy sensors. ``timing`` is what the engine makes of soi."""
    rng = np.random.default_rng(3)
    corners = rng.uniform(study.domain.lower, study.domain.upper, (count // 25 + 1, 3))
    settings = path(np.column_stack([np.interp(np.arange(count) / 25, range(len(corners)), c) for c in corners.T]))
    true = [probes.engine["measure"]({"n": n, "q": q, "soi": timing(soi)}) for n, q, soi in settings]
    shown = np.array([list(sample.values()) for sample in true])
    for row in range(1, count):
        shown[row] += lag * (shown[row - 1] - shown[row])
    shown *= rng.normal(1, 0.01, shown.shape)
    return Points(dict(zip(study.channels, np.hstack([settings, shown]).T, strict=True)))


@pytest.mark.parametrize("count", [300, 12_000])
def test_a_dead_actuator_is_an_objection_on_hardware_and_a_warning_on_a_simulator(study, count):
    loaded = kennfeld.load_study(study())
    samples = drive(loaded, timing=lambda soi: 5, count=count)
    on_hardware, simulated = (review_responses(loaded, samples, hardware=flag) for flag in (True, False))
    assert [sentence[:21] for sentence in on_hardware.objections + simulated.warnings] == ["soi was moved widely,"] * 2
    assert not on_hardware.warnings and not simulated.objections


@pytest.mark.parametrize(
    "case",
    [
        {"timing": lambda soi: soi},
        {"timing": lambda soi: soi, "lag": 0.96},
        {"timing": lambda soi: 5 + 0.15 * soi},
        {"timing": lambda soi: (soi - 6) ** 2 / 6},
        {"timing": lambda soi: 5, "path": lambda settings: settings * [1, 1, 0.1]},
        {"timing": lambda soi: soi, "path": lambda settings: settings[:, [0, 1, 1]] * [1, 1, 0.25]},
    ],
    ids=["plain", "slow sensors", "weak", "no slope", "hardly moved", "tied to the load"],
)
def test_nothing_is_said_of_an_actuator_that_works_or_was_not_tried_on_its_own(study, case):
    loaded = kennfeld.load_study(study())
    review = review_responses(loaded, drive(loaded, **case), hardware=True)
    assert (review.objections, review.warnings) == ([], [])


def test_a_map_that_the_engine_never_ran_is_not_compliant(study, rig, out, monkeypatch):
    measure = probes.engine["measure"]
    monkeypatch.setitem(probes.engine, "measure", lambda setting: measure(setting | {"soi": 2}))
    result = kennfeld.run(study(oracle={"plugin": "rigged"}), out, arm=True).result
    assert result.status == "unconfirmed"
    assert [sentence[:48] for sentence in result.unproven] == ["soi was moved widely, and no measurand responded"]


def test_a_simulator_that_ignores_an_actuator_stays_compliant_with_a_warning(study, out):
    path = study()
    (path.parent / "engine.py").write_text(ENGINE.replace('u["soi"]', "2"), encoding="utf-8")
    result = kennfeld.run(path, out).result
    assert result.compliant and any("soi was moved widely" in warning for warning in result.warnings)
