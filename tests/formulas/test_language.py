"""What a formula may say, and what it means."""

import math
import random

import attrs
import numpy as np
import pytest

import kennfeld
from kennfeld import InputError
from kennfeld.formulas.parser import parse
from tests.formulas.studies import DECLARED, keys, load

VALUES = {"a": 3.0, "b": -2.0, "lambda": 1.5, "NOx (raw)": 7.0, "p2-p1": 4.0, "max": 9.0, "Ölfluss": 2.0, "zero": 0.0}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b - 1", 4),
        ("a / b / 2", -0.75),
        ("-a ** 2", -9),
        ("a ** -1", 1 / 3),
        ("2 ** a ** 2", 512),
        ("1 / lambda + .5e1", 5 + 2 / 3),
        ("'NOx (raw)' * `p2-p1` - \"a\"", 25),
        ("max(a, b, max) + min(a,b)", 7),
        ("sqrt(abs(b)) * exp(log(a))", 3 * math.sqrt(2)),
        ("2 * pi *\n\tÖlfluss", 4 * math.pi),
        ("+".join(["a"] * 900), 2700),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_formula_is_arithmetic(text, expected):
    assert parse(text, VALUES)(VALUES) == pytest.approx(expected)


def test_random_formulas_mean_what_they_mean_in_python():
    rng = random.Random(0)

    def term(depth):
        if not depth:
            return rng.choice(["a", "b", "2.5", "-a"])
        text = f"{term(depth - 1)} {rng.choice('+-*/')} {term(depth - 1)}"
        return rng.choice([text, text, f"({text})", f"-({text}) ** 2", f"max({text}, b)", f"abs({text})"])

    values = {"a": math.e, "b": -math.sqrt(3)}
    for _ in range(200):
        text = f"a + {term(3)}"
        try:
            expected = eval(text, dict(values))
        except ZeroDivisionError:
            continue
        assert parse(text, values)(values) == pytest.approx(expected), text


@pytest.mark.parametrize(
    "text", ["a / zero", "1 / (1 / zero)", "min(a / zero, 5)", "sqrt(b)", "log(zero)", "b ** 0.5", "exp(1000 * a)"]
)
def test_a_failed_step_makes_the_result_invalid_and_raises_nothing(text):
    assert math.isnan(parse(text, VALUES)(VALUES))


def test_an_invalid_input_spoils_only_its_own_row():
    found = parse("max(a, 1) + b ** 0", VALUES)({"a": np.array([2, np.nan, 2]), "b": np.array([1, 1, np.inf])})
    np.testing.assert_array_equal(found, [3, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a * lamda", 'at character 5 ("lamda"), the study has no channel "lamda". Did you mean "lambda"?'),
        ("__import__('os').system('ls')", '"." is not allowed'),
        ("__import__('os')", 'there is no function "__import__"'),
        ("a if b else 1", "an operator is missing"),
        ("a[0]", '"[" is not allowed'),
        ("a < b", '"<" is not allowed'),
        ("a // 2", "a value is missing"),
        ("a ^ 2", "Write a power with **"),
        ("x = a", "to the right of it"),
        ("2a", "an operator is missing"),
        ("a (b + 1)", "a is a channel, not a function"),
        ("max(a, 0,5)", "a comma stands between digits"),
        ("2 * p2-p1", "Write 'p2-p1'"),
        ("'a + b", "between two such quotes"),
        ("(a + b", "never closed"),
        ("a + b)", "never opened"),
        ("a +", "at its end, a value is missing"),
        ("", "at its end, a value is missing"),
        ("sqrt(a, b)", "takes one value"),
        ("max(a)", "two or more"),
        ("a / (1 - 1)", "divides by zero"),
        ("a * 9 ** 9 ** 9", "the power is too large"),
        ("a ** 1000", "the power is too large"),
        ("a * 1e999", "no finite number"),
        ("a * log(0)", "no finite number"),
        ("2 * pi", "uses no channel"),
        ("(" * 500 + "a" + ")" * 500, "nested too deeply"),
        ("-" * 1500 + "a", "nested too deeply"),
        ("a**" * 600 + "a", "nested too deeply"),
        ("a+" * 5000 + "a", "longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_anything_else_is_refused_with_its_place(text, words):
    with pytest.raises(InputError) as caught:
        parse(text, VALUES)
    assert words in str(caught.value)


def test_no_text_raises_anything_but_an_input_error():
    rng = random.Random(1)
    pieces = [*"ab0129.e()+-*/,' \0²٣", "**", "max(", "log(", "pi", "1e308"]
    accepted = 0
    for _ in range(4000):
        try:
            formula = parse("".join(rng.choices(pieces, k=rng.randint(1, 7))), VALUES)
        except InputError:
            continue
        accepted += not math.isinf(formula(VALUES))
    assert accepted > 50


def test_pi_is_refused_where_a_channel_has_that_name():
    with pytest.raises(InputError, match="could be the channel or the number"):
        parse("2 * pi", ["pi"])
    assert parse("2 * 'pi'", ["pi"])({"pi": 4}) == 8


def test_a_study_reports_the_faults_of_all_its_formulas_together():
    changes = {
        "measurands.x": {"range": [0, 1], "formula": "y + 1"},
        "measurands.y": {"range": [0, 1], "formula": "x * 2", "delay_s": 3},
        "measurands.nox.formula": "pmm * air",
    }
    with pytest.raises(InputError) as caught:
        load(changes)
    unknown, circle, sensor_key = caught.value.faults
    assert "measurands.nox.formula: at character 1" in unknown and 'Did you mean "ppm"?' in unknown
    assert "x needs y needs x" in circle
    assert "measurands.y.delay_s: y is computed" in sensor_key


def test_a_channel_takes_the_slowest_timing_of_its_inputs_also_through_others_and_after_an_edit():
    study = load(DECLARED | {"measurands.twice": {"range": [0, 800], "formula": "2 * nox + q"}})
    assert (study.measurands["twice"].delay_s, study.measurands["twice"].lag_s) == (6, 3)
    assert study.formulas["twice"]({"ppm": 100, "air": 9, "flow": 1, "q": 5}) == pytest.approx(2 * 1.587 + 5)
    slower = {**study.measurands, "air": attrs.evolve(study.measurands["air"], lag_s=9)}
    edited = kennfeld.load_study(attrs.evolve(study, measurands=slower))
    assert (edited.measurands["nox"].delay_s, edited.measurands["nox"].lag_s) == (6, 9)
    assert kennfeld.load_study(keys()).measurands["nox"].delay_s is None
