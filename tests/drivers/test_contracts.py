import pytest

import kennfeld
from kennfeld.tasks.simulate_bench import simulate_bench
from kennfeld.testing import OracleContract
from tests.drivers.benches import patient
from tests.helpers import small_study


class TestOverSockets(OracleContract):
    arm = True

    @pytest.fixture(scope="class", params=["modbus", "can", "xcp", "xcp-can", "rig"])
    @classmethod
    def study(cls, request, tmp_path_factory):
        folder, protocol = tmp_path_factory.mktemp("contract"), request.param
        with simulate_bench(small_study(folder), folder / "bench", protocol=protocol, time_scale=1000) as rehearsal:
            yield kennfeld.load_study(rehearsal.study, patient(protocol))
