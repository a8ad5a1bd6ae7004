"""Each tutorial is run as it is written, in a folder where the demo has run."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.pages import NOTEBOOK, TUTORIALS, code_blocks
from tests.support import free_port

RESULTS = {
    "recording": (["flicker.png", "city.json"], "of which this feeder causes"),
    "week": (["village.pdf", "village.xlsx"], "Long-term flicker"),
    "survey": (["survey.xlsx", "reports/*steelworks*.pdf", "reports/*dale*.pdf"], "4 files: 4 imported."),
    "monitor": (["north-furnace.token"], "finished"),
    "sql": (["url.txt"], "quarry-33"),
}


def as_script(page):
    lines = ["trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT"]
    for language, file, text in code_blocks(page):
        writers = {
            "sh": None,
            "python": "python -",
            **dict.fromkeys(("toml", "csv"), f"cat > {shlex.quote(file)}"),
        }
        lines.append(f"{writers[language]} <<'END'\n{text}END" if writers[language] else text)
    return "\n".join(lines).replace("8750", str(free_port()))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(each, id=each.stem, marks=[pytest.mark.long] * (each.stem == "survey"))
        for each in TUTORIALS
        if each != NOTEBOOK
    ],
)
def test_the_tutorial_works(page, pqnet_alone, finished_demo, tmp_path):
    (tmp_path / "pqnet-demo").symlink_to(finished_demo[0] / "data")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = pqnet_alone.environment | {"PATH": path, "PQNET_GIVE_UP_AFTER": "300"}
    script = ["bash", "-euc", as_script(page)]
    done = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    files, words = RESULTS[page.stem]
    assert all(next(tmp_path.glob(name)).stat().st_size for name in files)
    assert words in done.stdout
