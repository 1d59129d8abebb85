from types import SimpleNamespace

import numpy as np
import pytest

import kennfeld
from kennfeld import BoxGrid, Points, Split
from kennfeld_plugins.strategies.paper.refiners.asymmetric import AsymmetricRefiner
from kennfeld_plugins.strategies.paper.refiners.symmetric import SymmetricRefiner
from tests.helpers import small_study


@pytest.fixture
def study(tmp_path):
    return kennfeld.load_study(small_study(tmp_path), ["strategy.preset=paper"])


def measured(study, unit, nox, time_s=1.0):
    settings = dict(zip(study.actuators, study.domain.from_unit(unit).T, strict=True))
    others = {"tq": 20 + 120 * unit[:, 1], "flow": unit[:, 0] * unit[:, 1], "peak": 0 * unit[:, 0]}
    return Points(settings | others | {"nox": nox(unit)}, time_s=time_s)


def state_with(study, points):
    boxes = BoxGrid(3)
    boxes.split([Split(0, range(3))])
    return SimpleNamespace(
        study=study,
        domain=study.domain,
        boxes=boxes,
        reduced=points,
        memory={},
        bench_hours=1.0,
        position=study.domain.safe,
    )


def test_only_the_box_with_a_cliff_is_split_and_only_once(study):
    unit = np.random.default_rng(0).random((4000, 3))
    state = state_with(study, measured(study, unit, lambda u: u[:, 0] ** 2 + (u > 0.8).all(axis=1)))
    corner = state.boxes.locate([[0.9, 0.9, 0.9]])[0]
    assert SymmetricRefiner().refine_boxes(state) == [Split(corner, (0, 1, 2))]
    assert SymmetricRefiner().refine_boxes(state) == []


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("record", [True, False])
def test_a_record_splits_its_box_along_the_actuator_with_the_most_impact(study, axis, record):
    def nox(unit):
        return 10 + unit.sum(axis=1) + 5 * unit[:, axis]

    def read_steady(setting):
        visited.append(setting)
        return measured(study, study.domain.to_unit(setting[None]), nox)

    old, new, visited = np.full((1, 3), 0.2), np.full((1, 3), 0.1 if record else 0.3), []
    state = state_with(study, Points.concat([measured(study, old, nox, -1.0), measured(study, new, nox)]))
    splits = AsymmetricRefiner().refine_boxes(state, SimpleNamespace(read_steady=read_steady))
    assert splits == ([Split(0, (axis,))] if record else [])
    assert [np.count_nonzero(setting != visited[0]) for setting in visited] == ([0, 1, 1, 1] if record else [])


def test_where_the_cleaner_leaves_only_a_models_proposals_the_measured_data_decide(study):
    unit = np.random.default_rng(0).random((4000, 3))
    smooth = measured(study, unit[:9], lambda u: u[:, 0] ** 2, time_s=np.nan)
    state = state_with(study, smooth.with_origin(kennfeld.Origin.PREDICTED))
    state.data = measured(study, unit, lambda u: u[:, 0] ** 2 + (u > 0.8).all(axis=1))
    corner = state.boxes.locate([[0.9, 0.9, 0.9]])[0]
    assert SymmetricRefiner().refine_boxes(state) == [Split(corner, (0, 1, 2))]


@pytest.mark.parametrize("refiner", [{"plugin": "symmetric", "tolerance": 0.02}, {"plugin": "asymmetric"}])
def test_under_guided_a_refiner_splits_boxes(tmp_path, refiner):
    def stop_at_a_split(event):
        if event.kind == "round" and event.details["boxes"] > 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        kennfeld.run(small_study(tmp_path, refiners=[refiner]), tmp_path / "run", on_event=stop_at_a_split)
