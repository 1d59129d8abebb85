import json
import math
import sys

import numpy as np
import pytest

from kennfeld import InputError, load_plugin, load_study

STUDY = """
bench.sample_s = 0.5
actuators.n = { range = [0, 10], rate = 1, safe = 1 }
actuators.x = { range = [0, 10], rate = 1, safe = 2 }
measurands.a.range = [-100, 100]
measurands.b.range = [-100, 100]
map = { speed = "n", torque = "a", load = "x", speed_range = [0, 10], torque_range = [0, 10], cells = 2 }
objective = { minimize = "b", weighting = "uniform" }
"""
LINEAR = "def f(u):\n    return {'a': u['x'], 'b': 3 * u['x'], 'spare': 'ignored'}\n"


def opened(folder, source=LINEAR, *, seed=0, saved=None, **options):
    folder.mkdir(exist_ok=True)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    (folder / "engine.py").write_text(source, encoding="utf-8")
    study = load_study(folder / "study.toml", {"seed": seed}, for_data=True)
    oracle = load_plugin("oracle", {"plugin": "function", "target": "engine.py:f", **options}, where="oracle")
    oracle.describe_oracle(study=study)
    oracle.open_oracle(study=study, saved=saved)
    return oracle


def sample(oracle, values):
    rows = []
    for x in values:
        oracle.write_actuators(setting={"n": 1.0, "x": float(x)})
        rows.append(oracle.read_channels())
    return np.array([[row["a"], row["b"]] for row in rows])


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_before_any_write_the_bench_stands_at_the_safe_point(tmp_path):
    assert opened(tmp_path, lag_s=5).read_channels() == {"n": 1, "x": 2, "a": 2, "b": 6}


@pytest.mark.parametrize("lag_s", [0.01, 0.5, 4])
def test_a_step_is_followed_with_the_exact_first_order_lag(tmp_path, lag_s):
    read = sample(opened(tmp_path, lag_s={"a": lag_s}), [2] + [7] * 20)
    np.testing.assert_allclose(read[:, 0], 7 - 5 * np.exp(-0.5 * np.arange(21) / lag_s), rtol=1e-12)
    assert (read[1:, 1] == 21).all()


def test_noise_is_relative_white_and_not_smoothed_by_the_lag(tmp_path):
    error = sample(opened(tmp_path, noise={"a": 0.01, "b": 0.05}, lag_s=9), [4] * 4000) / [4, 12] - 1
    np.testing.assert_allclose(error.std(axis=0), [0.01, 0.05], rtol=0.05)
    assert (np.abs(error.mean(axis=0)) < [0.0006, 0.003]).all()
    for first, second in [(error[:, 0], error[:, 1]), *((error[k:, 0], error[:-k, 0]) for k in (1, 256))]:
        assert abs(np.corrcoef(first, second)[0, 1]) < 0.06


def test_noise_depends_on_the_seed_and_the_index_alone(tmp_path):
    def factors(seed, values):
        return sample(opened(tmp_path, noise=0.1, seed=seed), values)[:, 0] / values

    np.testing.assert_allclose(factors(1, [1, 2, 3]), factors(1, [9, 9, 5]))
    assert not np.allclose(factors(1, [1, 2, 3]), factors(2, [1, 2, 3]))


@pytest.mark.parametrize("cut", [0, 1, 256, 300])
def test_a_resumed_bench_reads_bit_for_bit_as_an_unbroken_one(tmp_path, cut):
    values, options = np.random.default_rng(0).uniform(0, 10, 600), {"noise": 0.02, "lag_s": 3}
    first = opened(tmp_path, **options)
    sample(first, values[:cut])
    saved = json.loads(json.dumps(first.save_oracle(), allow_nan=False))
    resumed = sample(opened(tmp_path, saved=saved, **options), values[cut:])
    assert (resumed == sample(opened(tmp_path, **options), values)[cut:]).all()


def test_the_target_is_called_once_for_each_sample_and_never_else(tmp_path):
    source = f"def f(u):\n    with open({str(tmp_path / 'calls')!r}, 'a') as log:\n        log.write('.')\n"
    source += "    return {'a': 1, 'b': 1}\n"
    oracle = opened(tmp_path, source)
    sample(oracle, [3, 3, 3])
    opened(tmp_path, source, saved=oracle.save_oracle()).close_oracle()
    assert (tmp_path / "calls").read_text() == "..."


def test_a_target_cannot_move_the_bench_by_changing_its_argument(tmp_path):
    oracle = opened(tmp_path, "def f(u):\n    return {'a': u.pop('x'), 'b': 0}\n")
    assert oracle.read_channels() == oracle.read_channels()


def test_a_vectorized_target_gets_and_gives_arrays(tmp_path):
    source = "def f(u):\n    return {'a': u['x'][:] * len(u['n']), 'b': 5}\n"
    assert sample(opened(tmp_path, source, vectorized=True), [3, 4]).tolist() == [[3, 5], [4, 5]]


def test_a_value_that_is_not_finite_spoils_only_its_own_sample(tmp_path):
    source = "def f(u):\n    return {'a': float('inf') if u['x'] == 5 else u['x'], 'b': 1}\n"
    read = sample(opened(tmp_path, source, lag_s=0.5), [2, 5, 3])
    np.testing.assert_allclose(read, [[2, 1], [math.nan, 1], [3 - math.exp(-1), 1]])


def test_a_target_imports_its_own_siblings_and_not_an_earlier_studys(tmp_path):
    for value in (1, 2):
        folder = tmp_path / f"study{value}"
        folder.mkdir()
        (folder / "engine_parts.py").write_text(f"A = {value}\n")
        (folder / "engine_late.py").write_text(f"B = {10 * value}\n")
        source = "import engine_parts\ndef f(u):\n    import engine_late\n"
        source += "    return {'a': engine_parts.A, 'b': engine_late.B}\n"
        assert sample(opened(folder, source), [0]).tolist() == [[value, 10 * value]]


def test_a_target_may_be_a_module(tmp_path):
    assert sample(opened(tmp_path, target="engine:f"), [4]).tolist() == [[4, 12]]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (LINEAR, {"target": "engine.py"}, 'Write it as "file.py:function"'),
        (LINEAR, {"target": "motor.py:f"}, "there is no file .*motor.py"),
        (LINEAR, {"target": "no_such_module:f"}, "No module named 'no_such_module'"),
        ("def measure(u): ...", {"target": "engine.py:mesure"}, 'no "mesure". Did you mean "measure"'),
        ("f = 3", {}, "of type int. Name a function"),
        ("def f(u:\n", {}, r"SyntaxError.*engine.py, line 1"),
        ("\nimport not_installed", {}, r"not_installed.*\(engine.py, line 2\)"),
        ("raise SystemExit(4)", {}, "cannot be imported: SystemExit"),
        ("def f(u):\n    return 1 / 0", {}, r"ZeroDivisionError.*\(engine.py, line 2\) at n = 1, x = 2"),
        ("def f(u):\n    return u['X']", {}, 'add it to the study. Did you mean "x"'),
        ("def f(u): ...", {}, "returned None. It must return a dict with a, b"),
        ("def f(u):\n    return {'a': 1, 'B': 1}", {}, 'no "b", a measurand of the study. Did you mean "B"'),
        ("def f(u):\n    return {'a': None, 'b': 1}", {}, 'None for "a"'),
        ("def f(u):\n    return {'a': [1, 2], 'b': 1}", {"vectorized": True}, r'\[1, 2\] for "a"'),
        (LINEAR, {"noise": {"A": 0.1}}, 'oracle.noise.A: not a measurand. Did you mean "a"'),
        (LINEAR, {"lag_s": {"a": -1}}, "oracle.lag_s: -1 is negative"),
    ],
)
def test_a_bad_target_or_option_gets_a_clear_error(tmp_path, source, options, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, source, **options).read_channels()
