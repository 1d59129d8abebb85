"""Which cells the optimiser gives up, and for what reason."""

import numpy as np

import kennfeld
from kennfeld_plugins.map_optimiser import search
from tests.fit.tables import design, on_engine, study_for_data
from tests.helpers import quick


@quick
def test_a_cell_at_the_very_end_of_a_range_is_not_blamed_on_the_steps(tmp_path, monkeypatch):
    drafts, draft_of = [], search._MapSearch.draft

    def recorded(own):
        drafts.append(draft_of(own))
        return drafts[-1]

    monkeypatch.setattr(search._MapSearch, "draft", recorded)
    rows = on_engine(design(60, low=(1000, 5, 2)))
    on_models = {"cleaner": {"plugin": "model"}, "model": {"plugin": "quadratic"}}
    narrow = {"placement": "breakpoint", "torque_tolerance": 0.3}
    study = study_for_data(tmp_path, map=narrow, cycles=[], **on_models)
    given_up = set()
    for most in np.arange(93.4, 94.6, 0.1).tolist():
        kennfeld.optimize(study, rows, tmp_path / str(most), overrides={"measurands.peak.range": [0, most]})
        assert not drafts[-1].stranded.any()
        given_up.add(int(drafts[-1].out_of_reach.sum()))
    assert {0, 3} <= given_up
