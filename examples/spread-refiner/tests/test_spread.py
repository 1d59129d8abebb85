import pytest
from kennfeld_spread import SpreadRefiner

from kennfeld.testing import RefinerContract


class TestSpreadRefiner(RefinerContract):
    @pytest.fixture
    def plugin(self):
        return SpreadRefiner()
