import numpy as np

from kennfeld_plugins.strategies.paper.local_fit import left_out_errors, term_count, terms


def test_a_quadratic_needs_as_many_points_as_it_has_terms():
    assert [term_count(m) for m in (1, 2, 7)] == [3, 6, 36]
    design = terms(np.random.default_rng(0).random((50, 7)), quadratic=True)
    assert design.shape[1] == np.linalg.matrix_rank(design) == 36


def test_the_fit_misses_only_at_a_kink():
    unit = np.random.default_rng(0).random((3000, 3))
    smooth, kinked = unit[:, 0] * unit[:, 1] - unit[:, 2] ** 2, np.abs(unit[:, 0] - 0.5)
    errors = np.abs(left_out_errors(unit, np.column_stack([smooth, kinked]), np.arange(3000), 2.0))
    assert errors[:, 0].max() < 3e-4
    assert errors[kinked > 0.25, 1].max() < 3e-4
    assert errors[kinked < 0.01, 1].mean() > 3e-3


def test_the_tested_point_is_left_out_of_its_own_fit():
    unit, values = np.random.default_rng(0).random((200, 2)), np.zeros((200, 1))
    values[7] = 1
    assert left_out_errors(unit, values, np.array([7]), 1.0).tolist() == [[1.0]]


def test_points_on_one_ramp_give_a_sound_fit():
    along = np.linspace(0, 1, 100)[:, None]
    assert np.abs(left_out_errors(along * [1.0, 0.5, 0.0], along**2, np.arange(100), 1.5)).max() < 1e-4
