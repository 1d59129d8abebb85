import pytest

from kennfeld import check, load_plugin, optimize


def written(name, folder):
    for file, text in load_plugin("template", {"plugin": name}, where="init").template_files().items():
        (folder / file).write_text(text, encoding="utf-8")
    return folder / "study.toml"


@pytest.mark.parametrize("name", ["diesel", "petrol", "function"])
def test_a_bench_template_passes_the_check_as_written(tmp_path, name):
    checked = check(written(name, tmp_path), connect=True)
    assert checked.channels.keys() >= checked.study.measurands.keys()
    assert checked.remarks == ()


def test_the_data_template_gives_a_compliant_map_at_once(tmp_path):
    run = optimize(written("data", tmp_path), [tmp_path / "measurements.csv"], tmp_path / "result")
    assert run.result.compliant
    assert run.result.cycles["nedc"].totals["nox"].value > 0.9 * 250
