import pytest
import tomlkit

from kennfeld import run, tradeoff, verify
from tests.helpers import ENGINE, STUDY, small_study
from tests.report.page import CYCLE, NOX, SOI, TORQUE

NAMES = {"nox": NOX, "soi": SOI, "tq": TORQUE}
BASELINE = """KONSERVIERUNG_FORMAT 2.0
KENNFELD Q_MAP 3 4
  ST/X 1200 1600 2000
  ST/Y 30
  WERT 9 9 9
  ST/Y 70
  WERT 18 18 18
  ST/Y 110
  WERT 27 27 27
  ST/Y 240
  WERT 30 30 30
END
FESTWERT SOI_C
  WERT 6
END
"""


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    """A run with all that a report can show, on a map that is not square, with markup in its names."""
    folder = tmp_path_factory.mktemp("measured")
    study = tomlkit.parse(small_study(folder).read_text(encoding="utf-8")).unwrap()
    for table in ("actuators", "measurands"):
        study[table] = {NAMES.get(name, name): channel for name, channel in study[table].items()}
    study["actuators"][SOI] |= {"label": "SOI_C", "unit": "<u>deg"}
    study["actuators"]["q"] |= {"label": "Q_MAP", "step": 20}
    study["measurands"]["peak"]["range"] = [0, 120]
    study |= {
        "map": {**STUDY["map"], "torque": TORQUE, "placement": "breakpoint"},
        "strategy": {"preset": "paper"},
        "baseline": {"file": "old.dcm"},
        "cycles": [{"name": CYCLE, "file": "trace.csv", "distance_km": 0.1, "limits": {NOX: "600 mg/km"}}],
    }
    engine = ENGINE
    for name, marked in NAMES.items():
        engine = engine.replace(f'"{name}"', repr(marked))
    trace = f"time_s,n,{TORQUE}\n" + "".join(f"{i},{n},{tq}\n" for i, (n, tq) in enumerate(TRACE))
    for name, text in {"study.toml": tomlkit.dumps(study), "engine.py": engine, "old.dcm": BASELINE}.items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "trace.csv").write_text(trace, encoding="utf-8")
    run(folder / "study.toml", folder / "out")
    verify(folder / "out")
    tradeoff(folder / "out", bounds=3)
    return folder / "out"


TRACE = [(1200, 30), (1200, 30), (1200, 30), (1200, 70), (1600, 70), (1600, 70), (1600, 110), (2000, 70)]
