"""MATPOWER and pandapower files. Expected impedances are worked out by hand from the definitions."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from pqnet_central.grids.files import read_grid
from pqnet_schema.errors import InputError

CASE = """function mpc = three
mpc.version = '2';
mpc.baseMVA = 10;
%% bus data, with Ω in a comment
mpc.bus = [
\t1\t3\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
\t2\t1\t5\t1\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9; % a load
\t7\t4\t0\t0\t0\t0\t1\t1\t0\t20\t1\t1.1\t0.9;
];
mpc.gen = [1, 0, 0, 9, -9, 1, 50, 1, 17, 0];
mpc.branch = [
\t1\t2\t4\t8\t0\t0\t0\t0\t0\t0\t1;
\t1\t2\t2\t1e1\t0\t0\t0\t0\t0\t0\t1;
\t1\t2\t4\t8\t0\t0\t0\t0\t0\t0\t0;
\t2\t7\t4\t8\t0\t0\t0\t0\t0\t0\t1;
];
"""
TO_PER_UNIT = "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"


def read(tmp_path, name, text, encoding="utf-8", **options):
    (tmp_path / name).write_text(text, encoding=encoding)
    return read_grid(tmp_path / name, **options)


def impedances(network):
    return {branch.id: complex(branch.r_pu, branch.x_pu) for branch in network.branches}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_matpower_script_gives_what_is_in_service(tmp_path, encoding):
    warnings = []
    network = read(tmp_path, "case.m", CASE.replace("\n", "\r\n"), encoding, warn=warnings.append)
    assert [(bus.id, bus.kv) for bus in network.buses] == [("1", 20), ("2", 20)]
    assert impedances(network) == {"1-2": 4 + 8j, "1-2#2": 2 + 10j}
    assert network.infeeds[0].x_pu == pytest.approx(0.2 * 10 / 50)
    assert "short-circuit data" in warnings[0]


def test_ohms_are_converted_as_the_distribution_cases_do(tmp_path):
    assert impedances(read(tmp_path, "case.m", CASE + TO_PER_UNIT))["1-2"] == pytest.approx((4 + 8j) / 40)


def test_a_workspace_reads_like_the_script(tmp_path):
    bus = np.zeros((2, 13))
    bus[:, 0], bus[:, 1], bus[:, 9] = (1, 2), (3, 1), 20
    case = {
        "baseMVA": 10,
        "bus": bus,
        "gen": [1, 0, 0, 9, -9, 1, 50, 1, 17],
        "branch": [1, 2, 4, 8, *[0] * 6, 1],
    }
    savemat(tmp_path / "case.mat", {"mpc": case})
    network = read_grid(tmp_path / "case.mat")
    assert (impedances(network), network.infeeds) == ({"1-2": 4 + 8j}, read(tmp_path, "case.m", CASE).infeeds)


def frame(*rows):
    columns = list(rows[0])
    table = {
        "columns": columns,
        "index": list(range(len(rows))),
        "data": [[row[c] for c in columns] for row in rows],
    }
    return {"_class": "DataFrame", "_object": json.dumps(table), "orient": "split"}


def pandapower_file(**changes):
    line = {
        "from_bus": 1,
        "to_bus": 2,
        "length_km": 4,
        "r_ohm_per_km": 0.2,
        "x_ohm_per_km": 0.4,
        "parallel": 2,
    }
    geo = json.dumps({"type": "Point", "coordinates": [7.8, 48.4]})
    windings = {"hv_bus": 0, "mv_bus": 1, "lv_bus": 3, "sn_hv_mva": 50, "sn_mv_mva": 50, "sn_lv_mva": 25}
    for side, percent in (("hv", 10), ("mv", 4), ("lv", 7)):
        windings |= {f"vk_{side}_percent": percent, f"vkr_{side}_percent": 0}
    tables = {
        "bus": frame(
            *(
                {"name": name, "vn_kv": kv, "geo": geo}
                for name, kv in zip("HMNO", (110, 20, 20, 20), strict=True)
            )
        ),
        "line": frame(line, line),
        "switch": frame(
            {"bus": 2, "element": 1, "et": "l", "closed": False},
            {"bus": 2, "element": 3, "et": "b", "closed": True},
        ),
        "trafo": frame(
            {"hv_bus": 0, "lv_bus": 1, "sn_mva": 25, "vn_lv_kv": 20, "vk_percent": 13, "vkr_percent": 5}
        ),
        "trafo3w": frame(windings),
        "ext_grid": frame({"bus": 0, "s_sc_max_mva": 2000, "rx_max": 0.75}),
        "gen": frame({"bus": 2, "p_mw": 5, "sn_mva": 10, "xdss_pu": 0.15}),
    }
    return json.dumps({"_class": "pandapowerNet", "_object": tables | changes})


def test_a_pandapower_file_is_read_without_pandapower(tmp_path):
    network = read(tmp_path, "net.json", pandapower_file())
    # Between the three windings: 0.2, 0.16 and 0.28 per unit on 100 MVA.
    star = {"trafo3w-0-hv": 0.16j, "trafo3w-0-mv": 0.04j, "trafo3w-0-lv": 0.12j}
    assert impedances(network) == pytest.approx(
        {"switch-1": 0, "line-0": 0.1 + 0.2j, "trafo-0": 0.2 + 0.48j} | star
    )
    assert [(each.bus, each.x_pu) for each in network.infeeds] == [
        ("H", pytest.approx(0.04)),
        ("N", pytest.approx(1.5)),
    ]
    assert (network.buses[0].latitude, network.buses[0].longitude) == (48.4, 7.8)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("case.m", CASE.replace("\t2\t1e1", "\t2\tten"), "line 13: 'ten' is not a number"),
        ("case.m", CASE.replace("\t2\t1e1", "\t2"), "line 13: 10 columns"),
        ("case.m", CASE.replace("\t2\t7\t", "\t2\t9\t"), "row 4 of mpc.branch names bus 9"),
        ("case.m", CASE.replace("1e1", "NaN"), "branch '1-2#2' x_pu"),
        ("case.m", CASE[:-20], "cut off"),
        ("case.m", CASE + "mpc.branch(1, BR_X) = 3;", "line 17: the branches are changed by code"),
        ("case.m", "disp('hello')", "no mpc.baseMVA"),
        ("case.mat", "hello", "not a readable MATLAB file"),
        ("net.json", "[1]", "not a network saved by pandapower"),
        ("net.json", pandapower_file()[:-9], "not valid JSON"),
        ("net.json", pandapower_file(gen=frame({"bus": 9})), "gen 0: bus 9 is missing"),
        ("net.json", pandapower_file(line=frame({"from_bus": 1})), "line 0: r_ohm_per_km is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_name_the_place(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, name, text)
