import pytest

from kennfeld import load_study, read_measurements

STUDY = """
[actuators.speed]
unit = "1/min"
range = [1000, 4000]

[actuators.quantity]
unit = "mg"
range = [0, 60]

[actuators.egr]
range = [0, 0.5]

[measurands.torque]
unit = "N*m"
range = [-50, 300]

[measurands.fuel]
unit = "kg/h"
range = [0, 30]

[map]
speed = "speed"
torque = "torque"
speed_points = [1500, 2500, 3500]
torque_points = [50, 150]

[objective]
minimize = "fuel"
weighting = "uniform"

[[cycles]]
name = "all"
uniform = true
"""


@pytest.fixture
def study_path(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(STUDY, encoding="utf-8")
    return path


@pytest.fixture
def read(study_path):
    """Read files, or contents that are first saved under ``name``, with overrides of the study."""

    def read(*files, name="data.csv", overrides=()):
        paths = []
        for file in files:
            if isinstance(file, str | bytes):
                content, file = file, study_path.with_name(f"{len(paths) or ''}{name}")
                file.write_bytes(content.encode() if isinstance(content, str) else content)
            paths.append(file)
        return read_measurements(load_study(study_path, overrides, for_data=True), paths)

    return read


@pytest.fixture
def judge_dcm(monkeypatch):
    """The maps of a DCM file by label, as the independent package dcmReader reads them."""
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)  # Importing it would turn on all debug logging.
    reader_class = pytest.importorskip("dcmReader.dcm_reader").DcmReader

    def judge(path):
        reader = reader_class()
        reader.read(path)
        kinds = (
            reader.get_characteristic_maps,
            reader.get_fixed_characteristic_maps,
            reader.get_group_characteristic_maps,
        )
        return {table.name: table for kind in kinds for table in kind()}

    return judge
