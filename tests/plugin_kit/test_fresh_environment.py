"""Kennfeld from a wheel or a git URL, and strangers' packages beside it, in a new environment outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from kennfeld import open_run

ROOT = Path(__file__).resolve().parents[2]


class Environment:
    """A new venv. It borrows the running one's libraries, but not its kennfeld, so that it needs no network."""

    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "venv", symlinks=os.name != "nt")
        self.python = shutil.which("python", path=os.pathsep.join(str(folder / "venv" / d) for d in ("bin", "Scripts")))
        (borrowed := folder / "borrowed").mkdir()
        for entry in (entry for packages in site.getsitepackages() for entry in Path(packages).glob("*")):
            if "kennfeld" not in entry.name and not (borrowed / entry.name).exists():
                (borrowed / entry.name).symlink_to(entry)
        self.packages = Path(self.run("python", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
        (self.packages / "borrowed.pth").write_text(str(borrowed), encoding="utf-8")

    def run(self, program, *arguments, status=0):
        command = [shutil.which(program, path=Path(self.python).parent), *map(str, arguments)]
        variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(command, cwd=self.folder, env=variables, capture_output=True, text=True, timeout=900)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stderr if status else done.stdout

    def install(self, *what):
        offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--no-cache-dir"]
        self.run("python", "-m", "pip", "install", "--disable-pip-version-check", *offline, *what)


@pytest.fixture(scope="module")
def fresh(tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("fresh"))
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(environment.folder)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    environment.install(*environment.folder.glob("*.whl"))
    # Listing the plugins first would fill any cache of entry points.
    assert "spread" not in environment.run("kennfeld", "plugins")
    for name in ("line-driver", "spread-refiner", "sklearn-model"):
        shutil.copytree(ROOT / "examples" / name, environment.folder / name)
    environment.run("kennfeld", "new-plugin", "cleaner", "rotten")
    environment.install("./line-driver", "./spread-refiner", "./sklearn-model", "./kennfeld-rotten")
    return environment


def test_the_wheel_needs_no_checkout(fresh):
    assert str(fresh.packages) in fresh.run("python", "-c", "import kennfeld_plugins as p; print(p.__file__)")


def test_the_examples_pass_their_contracts(fresh):
    assert " passed" in fresh.run("python", "-m", "pytest", "-q", "line-driver", "spread-refiner", "sklearn-model")


def test_a_study_uses_the_examples_and_a_broken_plugin_matters_only_when_named(fresh):
    assert "lattice" in fresh.run("kennfeld", "plugins", "rotten")
    (fresh.packages / "kennfeld_rotten/__init__.py").write_text("raise RuntimeError('rot')", encoding="utf-8")
    study = ["line-driver/study.toml", "--set", "strategy.preset=paper"]
    refusal = fresh.run("kennfeld", "check", *study, "--set", "cleaner.plugin=rotten", status=2)
    assert 'the cleaner "rotten" of the package kennfeld-rotten 0.1.0' in refusal

    with subprocess.Popen([fresh.python, "-m", "kennfeld_line.twin", "0"], stdout=subprocess.PIPE, text=True) as twin:
        try:
            port = twin.stdout.readline().split()[-1]
            chosen = ["--set", f"oracle.port={port}", "--set", 'refiners=[{plugin="spread", least_points=1}]']
            fresh.run("kennfeld", "run", *study, *chosen, "--out", "out", "--arm", "--set", "strategy.grid_depth=0")
        finally:
            twin.terminate()

    run = open_run(fresh.folder / "out")
    assert json.loads((run.folder / "result.json").read_text(encoding="utf-8"))["status"] == "compliant"
    assert run.versions["oracle line"] == "kennfeld-line 1.0.0"
    assert run.versions["refiner spread"] == "kennfeld-spread 1.0.0"
    assert max(event.details["boxes"] for event in run.events if event.kind == "round") > 1
    assert "kennfeld-spread 1.0.0" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a git checkout")
def test_it_installs_from_a_git_url(tmp_path):
    environment = Environment(tmp_path)
    environment.install(f"git+{ROOT.as_uri()}")
    environment.run("kennfeld", "init", "diesel")
    environment.run("kennfeld", "check", "study.toml")
    assert (environment.packages / "kennfeld_plugins/report/assets/page.html").is_file()
