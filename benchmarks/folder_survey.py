"""From a sheet of sites and a folder of their weekly exports to the survey, in three commands.

python -m benchmarks.folder_survey [--sites 200] [--workers N]

The exports are in three vendors' formats, with 50 harmonic orders; a third of them are in one zip. Time and
memory are those of the commands, their workers and the embedded database together.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from tests.central.imports.vendor_weeks import VENDORS, site_week

PROBLEM_EVERY = 10  # sites


def write_campaign(folder: Path, sites: int) -> int:
    """Returns the size of the exports, unpacked."""
    rows, size = ["id;nominal_voltage;timezone;load_type;files"], 0
    for vendor in VENDORS[:-1]:
        (folder / "exports" / vendor.__name__).mkdir(parents=True)
    with zipfile.ZipFile(folder / "exports/fluke.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number in range(sites):
            vendor, name = VENDORS[number % len(VENDORS)], f"site-{number:04}"
            rows.append(f"{name};230;Europe/Warsaw;{('homes', 'industry')[number % 2]};{name}_*")
            week = site_week(number, pst=0.4 if number % PROBLEM_EVERY else 1.4)
            own = {"serial": f"BS{number:04}"} if vendor is VENDORS[0] else {}
            for ending, content in vendor(week, **own).items():
                size += len(content)
                if vendor is VENDORS[-1]:
                    archive.writestr(f"{name}_w04{ending}", content)
                else:
                    (folder / "exports" / vendor.__name__ / f"{name}_w04{ending}").write_bytes(content)
    (folder / "sites.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return size


def run(folder: Path, *words: str) -> tuple[Any, float, float, float]:
    """The command's JSON; the seconds that passed, those of CPU, and the most memory at once."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PQNET_")}
    command = [sys.executable, "-m", "pqnet", *words, "--json", "--data-dir", "store"]
    cpu: dict[int, float] = {}
    began, peak = time.perf_counter(), 0.0
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=output)
        while process.poll() is None:
            memory = 0
            for each in _processes(process.pid):
                with suppress(psutil.Error):
                    cpu[each.pid] = sum(each.cpu_times()[:2])
                    memory += each.memory_full_info().pss  # counts shared pages once
            peak = max(peak, memory)
            time.sleep(0.25)
        if process.returncode:
            raise SystemExit(f"`pqnet {' '.join(words)}` ended with status {process.returncode}")
        output.seek(0)
        return json.load(output), time.perf_counter() - began, sum(cpu.values()), peak


def _processes(command: int) -> list[psutil.Process]:
    """The embedded database is among the command's children."""
    try:
        return [psutil.Process(command), *psutil.Process(command).children(recursive=True)]
    except psutil.Error:
        return []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=200)
    parser.add_argument("--workers", help="as for pqnet import")
    arguments = parser.parse_args()
    workers = ["--workers", arguments.workers] if arguments.workers else []
    commands = {
        "network load sites.csv": [],
        "import exports": workers,
        "survey --output survey.xlsx": [],
        "import exports (again)": workers,
    }
    with tempfile.TemporaryDirectory(prefix="pqnet-") as name:
        size = write_campaign(Path(name), arguments.sites)
        print(f"{arguments.sites} sites, {size / 1e6:.0f} MB of exports\n")
        print("| Command | Time | CPU time | Peak memory |\n|---|---|---|---|")
        answers = []
        for command, more in commands.items():
            answer, seconds, cpu, peak = run(Path(name), *command.removesuffix(" (again)").split(), *more)
            print(f"| `pqnet {command}` | {seconds:.0f} s | {cpu:.0f} s | {peak / 1e6:.0f} MB |", flush=True)
            answers.append(answer)
    check(arguments.sites, *answers[1:])


def check(sites: int, imported: Any, survey: Any, again: Any) -> None:
    problems = [f"site-{number:04}" for number in range(0, sites, PROBLEM_EVERY)]
    assert sum(each["records"] or 0 for each in imported["files"]) == 1008 * sites
    assert [each["point"] for each in imported["points"] if each["verdict"] != "pass"] == problems
    assert sorted(each["point"] for each in survey["points"] if each["outcome"] == "problem") == problems
    assert again["counts"]["seen_before"] == len(imported["files"])
    print(f"\nThe survey names the {len(problems)} sites that were given flicker, and no other.")


if __name__ == "__main__":
    main()
