"""The words that a unit may be made of, and what Pint calls each.

The list is closed on purpose. Pint knows a thousand units and puts any prefix before each, so that it reads
``grad`` as gon, ``Grad`` as gigaradian, ``PS`` as petasiemens and ``C`` as coulomb.
"""

import functools
from collections import defaultdict

OWN_DEFINITIONS = (
    "stroke = count",
    "Nm = newton * meter",
    "ppb = 1e-9",
    "filter_smoke_number = [smoke]",
    "sound_level = [sound]",
    "a_weighted_sound_level = [a_weighted_sound]",
)
"""Units of engine benches that Pint lacks."""

_SYMBOLS = {
    # Time and frequency
    "second": "s sec secs sek",
    "millisecond": "ms msec",
    "microsecond": "us μs usec μsec",
    "nanosecond": "ns",
    "minute": "min mins",
    "hour": "h hr hrs std",
    "day": "d",
    "hertz": "Hz",
    "kilohertz": "kHz",
    "(1 / minute)": "rpm upm",
    "(1 / second)": "rps",
    # Angles and counts
    "degree": "deg degs ° grad grd",
    "radian": "rad",
    "turn": "rev revs revolution revolutions U",
    "stroke": "stk str st hub cyc cycle asp",
    "count": "#",
    # Shares
    "percent": "% pct prozent",
    "permille": "‰",
    "ppm": "ppmv",
    "ppb": "",
    # Length, volume and speed
    "meter": "m",
    "kilometer": "km",
    "decimeter": "dm",
    "centimeter": "cm",
    "millimeter": "mm",
    "micrometer": "um μm",
    "inch": "in inches",
    "foot": "ft feet",
    "mile": "mi",
    "liter": "l ltr",
    "milliliter": "ml cc ccm",
    "microliter": "ul μl",
    "gallon": "gal",
    "(liter / hour)": "lph",
    "(liter / minute)": "lpm",
    "(foot ** 3 / minute)": "cfm",
    "(kilometer / hour)": "kmh kph kmph",
    "(mile / hour)": "mph",
    "(meter / second)": "mps",
    "knot": "",
    # Mass and amount
    "gram": "g",
    "kilogram": "kg",
    "milligram": "mg",
    "microgram": "ug μg",
    "nanogram": "ng",
    "tonne": "t",
    "pound": "lb lbs lbm",
    "ounce": "oz",
    "mole": "mol",
    "millimole": "mmol",
    "kilomole": "kmol",
    # Force and torque
    "newton": "N",
    "kilonewton": "kN",
    "decanewton": "daN",
    "force_pound": "lbf",
    "force_kilogram": "kgf kp",
    "Nm": "",
    "(kilonewton * meter)": "kNm",
    "(decanewton * meter)": "daNm",
    "(newton * centimeter)": "Ncm",
    "(force_kilogram * meter)": "kgfm kpm mkp",
    # Pressure
    "pascal": "Pa",
    "hectopascal": "hPa",
    "kilopascal": "kPa",
    "megapascal": "MPa",
    "bar": "",
    "millibar": "mbar",
    "kilobar": "kbar",
    "psi": "",
    "ksi": "kpsi",
    "atmosphere": "atm",
    "torr": "",
    "mmHg": "",
    "inHg": "",
    "inH2O": "",
    "millimeter_H2O": "mmH2O",
    # Temperature
    "kelvin": "K degK",
    "degree_Celsius": "C degC celsius",
    "degree_Fahrenheit": "F degF fahrenheit",
    "degree_Rankine": "degR rankine",
    # Energy and power
    "joule": "J Ws",
    "millijoule": "mJ",
    "kilojoule": "kJ",
    "megajoule": "MJ",
    "watt_hour": "Wh",
    "kilowatt_hour": "kWh kWhr",
    "megawatt_hour": "MWh",
    "kilocalorie": "kcal",
    "Btu": "",
    "watt": "W",
    "milliwatt": "mW",
    "kilowatt": "kW",
    "megawatt": "MW",
    "horsepower": "hp bhp",
    "metric_horsepower": "PS",
    "(horsepower * hour)": "hph bhph",
    "(metric_horsepower * hour)": "PSh",
    # Electricity
    "volt": "V",
    "millivolt": "mV",
    "kilovolt": "kV",
    "ampere": "A amp amps",
    "milliampere": "mA",
    "microampere": "uA μA",
    "ohm": "Ω",
    "kiloohm": "kohm kΩ",
    # Scales of their own
    "filter_smoke_number": "FSN",
    "sound_level": "dB",
    "a_weighted_sound_level": "dBA",
    "dimensionless": "",
}
"""Pint's name or formula, and the symbols for it. The name itself and its plural are accepted too."""

_DOUBTFUL = {"mPa", "T", "D", "u"}
"""These may be a slip for a symbol in another letter case, or mean something else: a millipascal, a tesla."""


def pint_name(word: str) -> str | None:
    """What Pint calls a word of a unit; None if it is unknown.

    Letter case is ignored unless it tells two units apart, as with ``mW`` and ``MW``.
    """
    if word in _exact_words():
        return _exact_words()[word]
    spelling = word.casefold().replace("metre", "meter").replace("litre", "liter")
    meanings = _caseless_words().get(spelling, set())
    if len(meanings) != 1 or word in _DOUBTFUL:
        return None
    return next(iter(meanings))


@functools.cache
def _exact_words() -> dict[str, str]:
    words = {}
    for name, symbols in _SYMBOLS.items():
        words[name] = name
        if name.isalpha() and name.islower():
            words[f"{name}s"] = name
        for symbol in symbols.split():
            words[symbol] = name
    return words


@functools.cache
def _caseless_words() -> dict[str, set[str]]:
    meanings = defaultdict(set)
    for word, name in _exact_words().items():
        meanings[word.casefold()].add(name)
    return meanings
