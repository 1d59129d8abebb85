import pytest
from kennfeld_sklearn import RidgeModel

from kennfeld.testing import ModelContract


class TestRidgeModel(ModelContract):
    @pytest.fixture
    def plugin(self):
        return RidgeModel()
