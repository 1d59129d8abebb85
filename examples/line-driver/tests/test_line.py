import threading
from pathlib import Path

import pytest
from kennfeld_line.twin import Twin

from kennfeld import load_study
from kennfeld.testing import OracleContract


class TestLineOracle(OracleContract):
    arm = True

    @pytest.fixture
    def study(self):
        with Twin() as twin:
            threading.Thread(target=twin.serve_forever, args=(0.01,), daemon=True).start()
            yield load_study(Path(__file__).parents[1] / "study.toml", {"oracle.port": twin.server_address[1]})
            twin.shutdown()
