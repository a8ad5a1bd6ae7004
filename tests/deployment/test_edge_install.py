"""An edge box has only the packages of infra/edge-requirements.txt."""

import json
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import numpy as np
import soundfile
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import free_port

ROOT = Path(__file__).parents[2]
EDGE = [line for line in (ROOT / "infra/edge-requirements.txt").read_text().splitlines() if line[0] != "#"]
WITHOUT = """
import sys
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split()))
from pqnet.cli.main import main
main()
"""


def with_dependencies(names):
    found, waiting = set(), list(names)
    while waiting:
        if (name := canonicalize_name(waiting.pop())) not in found:
            found.add(name)
            needs = map(Requirement, requires(name) or [])
            waiting += [need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return found


def on_an_edge_box(folder, *arguments):
    installed = with_dependencies(EDGE) | {"pqnet"}
    absent = [
        module
        for module, distributions in packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, distributions)) and module.isidentifier()
    ]
    assert {"sqlalchemy", "celery", "fastapi", "matplotlib"} <= set(absent)
    command = [sys.executable, "-c", WITHOUT, " ".join(absent), *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_list_is_part_of_the_projects_dependencies():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(EDGE) < {Requirement(each).name for each in dependencies}


def test_measuring_and_spooling_need_nothing_else(tmp_path):
    soundfile.write(tmp_path / "mains.wav", 0.5 * np.sin(2 * np.pi * 50 * np.arange(640 * 800) / 800), 800)
    (tmp_path / "token").write_text("none")
    recording = ["mains.wav", "--nominal-voltage", "230", "--start", "2026-01-04T23:59:30Z"]
    measured = on_an_edge_box(tmp_path, "measure", *recording, "--json")
    assert len(json.loads(measured.stdout)["records"]) == 1, measured.stderr

    centre = ["--central", f"http://127.0.0.1:{free_port()}", "--token-file", "token", "--give-up-after", "1"]
    agent = on_an_edge_box(tmp_path, "agent", *recording, *centre, "--point", "p", "--spool", "spool")
    assert agent.returncode == 1 and "127.0.0.1" in agent.stderr and "not installed" not in agent.stderr

    assert "which is not installed" in on_an_edge_box(tmp_path, "assess").stderr
