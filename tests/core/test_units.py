import pytest

from kennfeld import InputError, convert


@pytest.mark.parametrize(
    ("value", "unit", "to", "expected"),
    [
        (1.0, "rpm", "1/min", 1.0),
        (1.0, "rad/s", "U/min", 9.5492966),
        (1.0, "rps", "rpm", 60.0),
        (2.0, "Nm", "N*m", 2.0),
        (100.0, "°C", "K", 373.15),
        (1.0, "mm3/stroke", "l", 1e-6),
        (1.0, "g/s", "kg/h", 3.6),
        (5.0, "°KW", "deg", 5.0),
        (3.0, "widgets", "widgets", 3.0),
    ],
)
def test_converts_what_benches_write(value, unit, to, expected):
    assert convert(value, unit, to, where="x") == pytest.approx(expected)


@pytest.mark.parametrize(("unit", "to"), [("%", "deg"), ("bar", "K"), ("widgets", "bar"), ("m^9^9^9", "m")])
def test_refuses_what_cannot_be_converted(unit, to):
    with pytest.raises(InputError, match=r"^here: "):
        convert(1.0, unit, to, where="here")
