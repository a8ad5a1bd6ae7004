import re
from pathlib import Path

import psutil

from pqnet.simulator.demo_grid import two_furnace_scenario


def test_the_demo_judges_the_week_and_ends_by_naming_the_simulated_sources(finished_demo):
    folder, done = finished_demo
    verdicts, _, ending = done.stdout.partition("Flicker sources")
    scenario = two_furnace_scenario()
    for point in scenario.network.points:
        assert re.search(rf"{point.id} .* (pass|fail) ", verdicts)
    assert " pass " in verdicts and " fail " in verdicts and "Simulated" in verdicts
    assert all(source.bus in ending for source in scenario.sources)
    assert {source.bus for source in scenario.sources} - {point.bus for point in scenario.network.points}

    reports = [Path(path) for path in re.findall(r"/\S+\.(?:html|pdf)", verdicts)]
    assert len(reports) == 4 and all(path.stat().st_size > 10_000 for path in reports)
    assert not [p for p in psutil.process_iter(["cwd"]) if (p.info["cwd"] or "").startswith(str(folder))]


def test_the_demo_keeps_out_of_a_real_store(pqnet, tmp_path):
    (tmp_path / "grid.toml").write_text('[[point]]\nid = "real"\nnominal_voltage = 230')
    pqnet("network", "load", "grid.toml")
    assert "holds another network" in pqnet("demo", status=2).stderr
    assert len(pqnet.json("network", "show")["point"]) == 1
