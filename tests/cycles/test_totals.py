import numpy as np
import pytest

from kennfeld import InputError
from tests.cycles.resolving import GRID, resolve, total

# One second in each of 20 cells.
FLAT = dict(name="flat", uniform=True, distance_km=2.0)
FLAT_KWH = (GRID.speed * np.pi / 30) @ GRID.torque / 3.6e6


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ("80 mg/km", 100),
        ("80mg/km", 100),
        ("0.07 g/mile", 0.1609344),
        ("8 g/100km", 10),
        ("0.4 g/kWh", 0.2 / FLAT_KWH),
        ("5 g", 0.2),
        ({"mean": 3}, 36),
    ],
)
def test_each_form_of_limit_sums_as_on_paper(limit, expected):
    assert total(resolve(**FLAT, limits={"NOx": limit}), "NOx", NOx=36) == pytest.approx(expected)


def test_a_sum_converts_each_channel():
    assert total(resolve(**FLAT, limits={"NOx + hc": "1 g"}), "NOx + hc", NOx=36, hc=5) == pytest.approx(0.3)
    assert total(resolve(**FLAT, limits={"NOx+hc": {"mean": 1}}), "NOx+hc", NOx=36, hc=5) == pytest.approx(54)


@pytest.mark.parametrize("limit", ["6e11 1/km", "6e11/km", "6.0E+11 #/km"])
def test_particles_are_counted(limit):
    cycle = resolve(**FLAT, channel_units={"pn": "#/s"}, limits={"pn": limit})
    assert (total(cycle, "pn", pn=1e9), cycle.totals[-1].limit) == (pytest.approx(1e10), 6e11)


@pytest.mark.parametrize(
    ("unit", "table", "shown", "expected"),
    [
        ("kg/h", FLAT, "l/100 km", 1 / 0.835),
        ("l/h", FLAT, "l/100 km", 1),
        ("kg/h", FLAT | {"distance_km": None}, "g/kWh", 20 / FLAT_KWH),
        ("mm^3", FLAT, "mm^3", 3.6),
        ("", FLAT, "", 3.6),
    ],
)
def test_fuel_is_reported_in_the_best_unit_that_can_be_had(unit, table, shown, expected):
    cycle = resolve(**{key: value for key, value in table.items() if value}, channel_units={"fuel": unit})
    assert (cycle.totals[0].unit, cycle.totals[0].limit) == (shown, None)
    assert total(cycle, "fuel", fuel=3.6) == pytest.approx(expected)


def test_a_minimised_pollutant_is_not_reported_in_litres():
    assert resolve(minimize="NOx").totals[0].unit == "g/km"


def test_a_limit_on_the_objective_is_its_only_total():
    assert [(each.name, each.limit) for each in resolve(limits={"fuel": "5 l/100 km"}).totals] == [("fuel", 5)]


def test_a_standard_finds_channels_by_name_and_by_pollutant():
    limits = {each.name: each.limit for each in resolve(standard="euro5a-diesel").totals}
    assert limits == {"fuel": None, "co": 500, "hc+NOx": 230, "NOx": 180, "soot": 5}


def test_a_studys_own_limit_replaces_the_standards():
    cycle = resolve(standard="euro4-diesel", limits={"NOx+hc": "0.2 g/km"})
    assert [(each.name, each.limit) for each in cycle.totals if len(each.factors) == 2] == [("NOx+hc", 0.2)]


def test_a_limit_without_a_channel_is_an_error_unless_waived():
    with pytest.raises(InputError, match=r'limits pn, but no measurand.*waive = \["pn"\]'):
        resolve(standard="euro6-diesel")
    assert len(resolve(standard="euro6-diesel", waive=["PN"]).totals) == 5


def test_waiving_a_measured_pollutant_keeps_the_sum_that_holds_it():
    names = [each.name for each in resolve(standard="euro4-diesel", waive=["nox"]).totals]
    assert names == ["fuel", "co", "hc+NOx", "soot"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (dict(channel_units={"NOx": "ppm"}), "is a concentration"),
        (dict(channel_units={"NOx": "mg/stroke"}), "amount per stroke"),
        (dict(channel_units={"NOx": ""}), "it has no unit"),
        (dict(channel_units={"NOx": "degC"}), "gives no such quantity"),
        (dict(uniform=True), "Add distance_km"),
        (dict(uniform=True, channel_units={"m": ""}, limits={"NOx": "1 g/kWh"}), "no known work"),
        (dict(limits={"NOx": "0,4 g/km"}), "not a number followed by a unit"),
        (dict(limits={"NOx": "1e999 g/km"}), "not a number followed by a unit"),
        (dict(limits={"NOx": "80"}), "not a number followed by a unit"),
        (dict(limits={"NOx": "80 mg/kmm"}), "no known unit"),
        (dict(limits={"nox": "80 mg/km"}), 'Did you mean "NOx"'),
        (dict(limits={"NOx+NOx": "80 mg/km"}), "stands twice"),
        (dict(limits={"NOx+hc": "8 g", "hc+NOx": "9 g"}), "limits the same sum"),
        (dict(limits={"NOx+m": {"mean": 1}}), "cannot be converted"),
        (dict(standard="euro4-diesel", channel_units={"nox": "g/h"}), "both NOx and nox"),
        (dict(standard="euro4-diesel", waive=["pmm"]), 'Did you mean "pm"'),
        (dict(waive=["pm"]), "no standard to waive"),
    ],
)
def test_a_limit_that_cannot_be_applied_says_why(table, message):
    with pytest.raises(InputError, match=message):
        resolve(**{"limits": {"NOx": "80 mg/km"}} | table)
