"""pqnet as users install it: into a new environment, and run from another folder."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGES = ("pqnet", "edge/pqnet_edge", "schema/pqnet_schema", "central/pqnet_central")

pytestmark = pytest.mark.long


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    tracked = run("git", "ls-files", *PACKAGES, cwd=ROOT).splitlines()
    expected = {name[name.index("pqnet") :] for name in tracked}
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == expected


def test_the_demo_runs_from_the_wheel_and_from_git(wheel, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "env")
    programs = tmp_path / "env/bin"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for number, source in enumerate((wheel, f"git+{ROOT.as_uri()}")):
        run(programs / "pip", "uninstall", "--yes", "pqnet")
        run(programs / "pip", "install", source)
        folder = tmp_path / f"elsewhere-{number}"
        folder.mkdir()
        result = json.loads(run(programs / "pqnet", "demo", "--json", cwd=folder, env=environment))
        assert {point["verdict"] for point in result["points"]} == {"pass", "fail"}
        assert all(
            Path(report).is_relative_to(folder) and Path(report).exists() for report in result["reports"]
        )
