import numpy as np
import pytest

from kennfeld import InputError
from kennfeld.cycles.builtin import builtin_trace
from tests.cycles.resolving import resolve


def speeds(name, seed=0):
    trace = builtin_trace(name, seed=seed, duration_s=1800)
    return np.append(trace.start_kmh, trace.end_kmh[-1])


@pytest.mark.parametrize(
    ("name", "seconds", "km", "checksum"),
    [
        ("wltc-3b", 1800, 23.266, 83758.6),
        ("udds", 1369, 11.990, 43165.6),
        ("ftp-75", 1874, 17.770, 63971.0),
        ("hwfet", 765, 16.507, 59424.5),
        ("us06", 600, 12.888, 46395.3),
    ],
)
def test_published_cycles_have_their_length_distance_and_checksum(name, seconds, km, checksum):
    cycle = resolve(name=name)
    assert cycle.duration_s.sum() == seconds
    assert cycle.distance_km == pytest.approx(km, abs=5e-4)
    assert speeds(name).sum() == pytest.approx(checksum, abs=0.05)


def test_wltc_phases_have_their_checksums():
    phases = np.add.reduceat(speeds("wltc-3b"), [0, 590, 1023, 1478])
    assert phases == pytest.approx([11140.3, 17121.2, 25782.2, 29714.9])


def test_nedc_has_its_length_and_distance():
    cycle = resolve(name="NEDC")
    assert cycle.duration_s.sum() == 1180
    assert cycle.distance_km == pytest.approx(11.02, abs=0.01)


@pytest.mark.parametrize("name", ["nedc", "wltc_3b", "udds", "ftp75", "hwfet", "us06"])
def test_traces_agree_with_public_copies(shared, name):
    public = np.loadtxt(shared / f"data/cycles/{name}.csv", delimiter=",", skiprows=1, usecols=1)
    ours = speeds({"wltc_3b": "wltc-3b", "ftp75": "ftp-75"}.get(name, name))
    assert ours == pytest.approx(public, abs=1e-3)


def test_nedc_gears_agree_with_a_public_copy_at_constant_speed(shared):
    _, kmh, gear = np.loadtxt(shared / "data/cycles/nedc.csv", delimiter=",", skiprows=1).T
    cruising = np.array([t for t in range(3, 1177) if kmh[t] > 0 and np.ptp(kmh[t - 2 : t + 4]) == 0])
    assert len(cruising) > 300
    assert (builtin_trace("nedc", seed=0, duration_s=0).gear[cruising] == gear[cruising]).all()


@pytest.mark.parametrize("seed", range(12))
def test_random_cycle_resembles_real_driving(seed):
    kmh = speeds("random", seed)
    acceleration = np.diff(kmh) / 3.6
    assert (len(kmh), kmh[0], kmh[-1], kmh.min()) == (1801, 0, 0, 0)
    assert 90 < kmh.max() < 145
    assert 35 < kmh.mean() < 65
    assert 0.03 < (kmh == 0).mean() < 0.25
    assert -1.5 < acceleration.min() < -1 < 1 < acceleration.max() < 1.8


def test_random_cycle_follows_its_own_seed_or_else_the_studys():
    first = resolve(name="random", study_seed=5).torque
    assert np.array_equal(first, resolve(name="random", seed=5, study_seed=6).torque)
    assert not np.array_equal(first, resolve(name="random", study_seed=6).torque)
    assert resolve(name="random", duration_s=300).duration_s.sum() == 300


def test_a_builtin_can_stand_under_another_name():
    cycle = resolve(name="euro 4", builtin="nedc")
    assert cycle.name == "euro 4"
    assert np.array_equal(cycle.seconds, resolve().seconds)


def test_all_faults_of_a_cycle_are_reported_together():
    with pytest.raises(InputError) as caught:
        resolve(name="necd", seed=3, sample_s=1, standard="euro5-diesel", limits={"nx": "1 g/km", "co": 5})
    places = [fault.split(":")[0].removeprefix("cycles[0].") for fault in caught.value.faults]
    assert sorted(places) == ["limits.co", "limits.nx", "name", "sample_s", "seed", "standard"]
    assert 'Did you mean "nedc"?' in str(caught.value)


def test_a_cycle_has_one_source():
    with pytest.raises(InputError, match="builtin and uniform exclude each other"):
        resolve(builtin="nedc", uniform=True)
