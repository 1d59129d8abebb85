import pytest

from kennfeld import InputError, convert, is_unit
from kennfeld.basics import unit_names


@pytest.mark.parametrize(
    ("spellings", "to", "expected"),
    [
        ("rpm|RPM|U/min|u/min|r/min|rev/min|min-1|min^-1|min\u207b¹|/min|1/Min|revolution/minute", "1/min", 10),
        ("rps|Hz|U/s", "rpm", 600),
        ("rad/s", "U/min", 95.492966),
        ("grad|Grad|GRAD|°|º|Deg|degrees|°KW|Grad KW|KW|degCA|°CA|CAD|deg crank", "deg", 10),
        ("deg BTDC|°BTDC|degBTDC|°CA bTDC|°KW v.OT|Grad vOT|deg (BTDC)", "deg", 10),
        ("deg ATDC|°KW n. OT|CAD aTDC", "deg BTDC", -10),
        ("Bar|BAR|bara|bar abs|bar(a)|[bar]", "kPa", 1000),
        ("kpa|KPA|KPa|kilopascal", "bar", 0.1),
        ("MPa|mpa|Mpa", "bar", 100),
        ("mbar|Mbar|MBAR|hpa", "Pa", 1000),
        ("PSI|psi|psia", "kPa", 68.947573),
        ("barg|bar (g)|bar rel", "kPag", 1000),
        ("C|°C|℃|degC|DegC|deg C|Grad C|oC|Celsius|degree_Celsius|degrees Celsius", "K", 283.15),
        ("F|°F|degF", "degC", -12.222222),
        ("Nm|NM|nm|N-m|N.m|N·m|N m|newton_meter|newton * metre", "N*m", 10),
        ("lb-ft|ft-lbs|lbf.ft|lbft", "Nm", 13.558179),
        ("kN.m|kNm", "Nm", 10_000),
        ("nm", "um", 0.01),
        ("PS|ps", "kW", 7.3549875),
        ("hp|HP|bhp", "KW", 7.4569987),
        ("Kg/h|KG/H|kg/hr|kg h-1|kg per hour|kilogram / hour", "g/s", 2.7777778),
        ("g/kWh|g/kwh|g/kW-h|g/kW·h|g/(kW*h)|g/kW h", "mg/MJ", 2777.7778),
        ("g/bhp-hr", "g/kWh", 13.410221),
        ("mg/stroke|mg/Hub|mg/str|Mg/stk|mg/cyc", "g", 0.01),
        ("mm3/stroke|mm³|mm^3|mm**3|µl", "l", 1e-5),
        ("ms|MS|mS|msec", "µs", 10_000),
        ("Vol.-%|% vol|percent", "ppm", 100_000),
        ("km/h|Km/H|kph", "m/s", 2.7777778),
        ("m/s²|m/s2", "m/s^2", 10),
        ("°C/s", "K/min", 600),
        ("#/cm3", "1/m^3", 1e7),
        ("widgets", "widgets", 10),
    ],
)
def test_converts_what_benches_write(spellings, to, expected):
    converted = {unit: convert(10.0, unit, to, where="x") for unit in spellings.split("|")}
    assert converted == pytest.approx(dict.fromkeys(converted, expected))


@pytest.mark.parametrize(
    ("unit", "to"),
    [
        ("%", "deg"),
        ("bar", "K"),
        ("widgets", "bar"),
        ("m^9^9^9", "m"),
        ("deg ATDC", "deg"),
        ("psig", "bar"),
        ("mPa", "bar"),
        ("mw", "kW"),
        ("Nm3/h", "m3/h"),
        ("mg/rev", "mg/stroke"),
        ("1000/min", "rpm"),
        ("kg/(h", "g/s"),
    ],
)
def test_refuses_what_cannot_be_converted(unit, to):
    with pytest.raises(InputError, match=r"^here: "):
        convert(1.0, unit, to, where="here")


def test_pints_exotic_units_and_prefixes_are_unknown():
    words = ["lambda", "λ", "grade", "gon", "mil", "pt", "Gs", "at", "Pm", "dam", "cd", "Eh", "pi", "point", "amin"]
    assert [word for word in words if is_unit(word)] == []


def test_pint_knows_every_listed_unit():
    assert [name for name in unit_names._SYMBOLS if not is_unit(name)] == []
