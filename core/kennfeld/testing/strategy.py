"""The suites of the steps of the loop. Each calibrates a small engine with the real loop and guard."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from kennfeld.hooks.access import Move, State
from kennfeld.records.boxes import Split
from kennfeld.records.points import Origin, Points
from kennfeld.store.database import STORE_NAME, Store
from kennfeld.store.run import Run
from kennfeld.testing.common import Contract
from kennfeld.testing.harness import calibrate_with
from kennfeld.testing.stand_ins import FULL_LOAD, engine

AWKWARD = {
    "phases": [{"name": "narrow", "hours": 0.05, "until": "hours", "actuators": {"valve lift": 0}}, {"hours": 0.1}],
    "cycles.0.limits.smoke.mean": 1.0,
}
"""A phase that fixes an actuator, and a limit that no map can meet."""


class StrategyContract(Contract):
    """What planners, cleaners, refiners and gap closers have in common.

    Attributes:
        overrides: Keys for the suite's study, such as ``{"strategy.preset": "paper"}`` for a plugin
            that needs that preset's other steps.
    """

    overrides: ClassVar[Mapping[str, Any]] = {}

    def _check(self, hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
        """Make a call of the plugin, check its answer, and pass that on."""
        return call()

    def _check_run(self, run: Run) -> None:
        """Check what the plugin has achieved."""

    def _calibrate(self, plugin: object, out: Path, keys: Mapping[str, Any], breaks: int = 0) -> Run:
        return calibrate_with(self.role, plugin, out, {**keys, **self.overrides}, spy=self._check, breaks=breaks)

    def test_does_its_step_and_the_same_after_a_resume(self, plugin: object, tmp_path: Path) -> None:
        unbroken = self._calibrate(plugin, tmp_path / "unbroken", {})
        self._check_run(unbroken)
        resumed = self._calibrate(plugin, tmp_path / "resumed", {}, breaks=2)
        differing = [name for name, (a, b) in _traces(unbroken, resumed) if not np.array_equal(a, b, equal_nan=True)]
        assert not differing, "take all randomness from rng, and keep nothing between calls but in state.memory"

    def test_ends_with_a_fixed_actuator_and_an_impossible_limit(self, plugin: object, tmp_path: Path) -> None:
        run = self._calibrate(plugin, tmp_path, AWKWARD)
        assert run.result.bench_hours < 0.9 * (run.study.strategy.max_bench_hours or 0), "only the cap ended the run"


def _traces(*runs: Run) -> Iterator[tuple[str, list[Any]]]:
    """What a strategy leaves behind in each run."""
    channels = runs[0].study.channels
    yield "samples", [run.samples().matrix(channels) for run in runs]
    yield "cleaned data", [run.candidates().matrix(channels) for run in runs]
    yield "map", [run.map.points.matrix(channels) for run in runs]
    yield "boxes", [_halvings(run) for run in runs]


def _halvings(run: Run) -> Any:
    with Store(run.folder / STORE_NAME, write=False) as store:
        return store.snapshot("checkpoint")["ledger"]["boxes"]


class PlannerContract(StrategyContract):
    """For planners: routes of whole, finite settings, that measure something."""

    role = "planner"

    def _check(self, hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
        answer = call()
        if hook == "plan_route":
            return _checked_moves(answer or (), arguments["state"])
        if hook == "keep_samples" and answer is not None:
            keep = np.asarray(answer)
            assert (keep.dtype, keep.shape) == (bool, (len(arguments["samples"]),)), "one boolean for each sample"
        return answer

    def _check_run(self, run: Run) -> None:
        settings = run.samples().matrix(run.study.actuators)
        assert len(np.unique(settings, axis=0)) > 1, "the planner never moved the bench"


def _checked_moves(route: Iterable[Move], state: State) -> Iterator[Move]:
    idle, hours = 0, state.bench_hours
    for move in route:
        assert isinstance(move, Move), "a route consists of Move objects"
        assert move.target.shape == state.domain.lower.shape, "a target holds every actuator, the static ones too"
        assert np.isfinite([*move.target, move.seconds]).all() and move.seconds >= 0, "a move is finite"
        idle, hours = (idle + 1) * (state.bench_hours == hours), state.bench_hours
        assert idle < 10_000, "the route goes on for ever without moving"
        yield move


class CleanerContract(StrategyContract):
    """For cleaners: usable points that tell the truth about the engine, also from next to no data."""

    role = "cleaner"
    _kept = 0

    def _check(self, hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
        answer = call()
        if hook == "clean_data":
            _check_points(answer, arguments["state"])
            self._kept += len(answer)
        return answer

    def _check_run(self, run: Run) -> None:
        assert self._kept, "the cleaner kept nothing"

    def test_copes_with_no_row_and_one_row(self, plugin: object, tmp_path: Path) -> None:
        def starve(hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
            if hook != "clean_data":
                return call()
            return self._check(
                hook, arguments, lambda: call(data=arguments["data"].take(slice(arguments["state"].round)))
            )

        calibrate_with(self.role, plugin, tmp_path, {"strategy.attempts": 1, **self.overrides}, spy=starve)


def _check_points(points: Points, state: State) -> None:
    study = state.study
    assert np.isfinite(points.matrix([*study.actuators, *study.judged])).all(), "settings and judged channels are known"
    real, truth = points.origin != Origin.PREDICTED, engine(points.columns)
    for name in set(study.judged) & set(truth) if real.any() else ():
        error = np.abs(points[name] - truth[name])[real] / np.ptp(study.channels[name].range)
        assert np.median(error) < 0.01, f"{name} is not what the engine gives: mark a model's rows Origin.PREDICTED"


class RefinerContract(StrategyContract):
    """For refiners: splits of boxes that exist, along actuators that vary."""

    role = "refiner"

    def _check(self, hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
        if hook != "refine_boxes":
            return call()
        boxes = arguments["state"].boxes
        before, splits = len(boxes), list(call() or ())
        assert len(boxes) == before, "return the splits, and leave it to the core to apply them"
        for split in splits:
            assert isinstance(split, Split), "return Split objects"
            assert 0 <= split.box < before, "a split names a box of state.boxes"
            assert all(0 <= axis < boxes.dimensions for axis in split.axes), "axes count only the dynamic actuators"
        return splits


class GapCloserContract(StrategyContract):
    """For gap closers: fill each cell that the engine reaches, and give up on the others."""

    role = "gap_closer"

    def _check_run(self, run: Run) -> None:
        reachable = run.study.grid.torque < FULL_LOAD
        assert not run.map.unreachable[reachable].any(), "a cell that the engine reaches is marked unreachable"
        assert run.map.filled[reachable].all(), "a cell that the engine reaches is left empty"
        assert not run.map.filled[~reachable].any(), "a cell beyond full load holds a setting"
