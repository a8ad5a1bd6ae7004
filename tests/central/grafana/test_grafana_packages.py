"""Our dashboards against Grafana's own npm packages: its published schema, and how it shows values."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from pqnet_central.grafana.dashboards import all_dashboards

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("npm"), reason="npm installs the packages"),
]

PACKAGES = ("@grafana/schema@13.2.3", "@grafana/data@13.2.3", "typescript@5", "jsdom@24")
PANELS = {
    f"{board['uid']}: {panel['title']}": panel for board in all_dashboards() for panel in board["panels"]
}
OPTIONS = {
    "barchart": "BarChart",
    "geomap": "Geomap",
    "nodeGraph": "NodeGraph",
    "stat": "Stat",
    "table": "Table",
    "timeseries": "TimeSeries",
}
# JSON has no enums, and Grafana fills in what is left out. Wrong values and unknown keys remain errors.
PRELUDE = """
import type { Dashboard, Panel } from "@grafana/schema";
type Json<T> = unknown extends T ? unknown
  : T extends string ? `${T}` : T extends number ? number
  : T extends (infer Item)[] ? Json<Item>[]
  : T extends object ? { [Key in keyof T]?: Json<T[Key]> } : T;
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grafana")
    (folder / "package.json").write_text("{}", encoding="utf-8")
    command = ["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", *PACKAGES]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


def type_errors(folder, dashboards):
    lines = [PRELUDE]
    for kind, name in OPTIONS.items():
        module = f"@grafana/schema/dist/esm/raw/composable/{kind.lower()}/panelcfg/x/{name}PanelCfg_types.gen"
        lines.append(f'import type * as {kind} from "{module}";')
    for board in dashboards:
        lines.append(f"({json.dumps(board | {'panels': []}, indent=1)}) satisfies Json<Dashboard>;")
        for panel in board["panels"]:
            lines.append(f"({json.dumps(panel, indent=1)}) satisfies Json<Panel>;")
            lines.append(
                f"({json.dumps(panel.get('options', {}), indent=1)}) satisfies Json<{panel['type']}.Options>;"
            )
            if custom := panel.get("fieldConfig", {}).get("defaults", {}).get("custom"):
                lines.append(f"({json.dumps(custom, indent=1)}) satisfies Json<{panel['type']}.FieldConfig>;")
    (folder / "dashboards.ts").write_text("\n".join(lines), encoding="utf-8")
    options = "--noEmit --strict --skipLibCheck --module esnext --moduleResolution bundler"
    command = ["node", "node_modules/typescript/bin/tsc", *options.split(), "dashboards.ts"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert bool(done.returncode) == bool(done.stdout), done.stderr
    return done.stdout


def test_the_dashboards_keep_to_the_published_schema(folder):
    assert type_errors(folder, all_dashboards()) == ""


def test_the_schema_check_finds_a_wrong_value_and_a_wrong_key(folder):
    board = all_dashboards()[0]
    board["panels"][0]["options"]["graphMode"] = "pie"
    board["panels"][1]["options"]["view"]["zoomLevel"] = 3
    errors = type_errors(folder, [board])
    assert '"pie"' in errors and "zoomLevel" in errors


def test_values_are_shown_as_meant(folder):
    rows = {
        "pqnet-point: Harmonic voltages": {"Order": "5", "95th percentile": 2.5},
        "pqnet-overview: Worst points": {"Point": "mill", "Verdict": "insufficient_data"},
        "pqnet-events: Latest events": {"Point": "mill", "Page": "2026-01-06T10:30:00.123456Z"},
    }
    asked = [
        {"fieldConfig": panel.get("fieldConfig"), "row": rows.get(name, {"value": 0.5})}
        for name, panel in PANELS.items()
    ]
    script = shutil.copy(Path(__file__).with_name("show_fields.cjs"), folder)
    done = subprocess.run(["node", script], input=json.dumps(asked), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    answer = json.loads(done.stdout)
    shown = dict(zip(PANELS, answer["panels"], strict=True))
    spectrum, worst, events = (shown[name] for name in rows)
    assert (spectrum["Order"]["text"], spectrum["95th percentile"]["text"]) == ("5", "2.50%")
    assert worst["Verdict"]["text"] == "too little data"
    assert worst["Point"]["links"] == ["Open this point", "Open its report in pqnet"]
    assert (events["Page"]["text"], events["Page"]["links"]) == ("open", ["Open this event in pqnet"])
    units = {field["unit"] for fields in shown.values() for field in fields.values()} - {None}
    assert {"volt", "percent"} <= units <= set(answer["units"])
