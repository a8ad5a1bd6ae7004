"""Expected values are worked out from the rating plates, or come from OpenDSS's own fault study."""

import numpy as np
import opendssdirect as dss
import pytest

from pqnet_central.grids.files import read_grid
from pqnet_schema.errors import InputError

MASTER = """\
Clear
New Circuit.town basekv=110 MVAsc3=2000 MVAsc1=1800 bus1=grid  ! the supply
/* Redirect old.dss
*/
Redirect Parts\\LINES.DSS
New Transformer.main buses=[grid mv] conns=[delta wye] kvs=[110 20] kvas=[25000 25000] xhl=12
~ %loadloss=0.5 leadlag=euro
New Transformer.three windings=3 buses=[b works aux] conns=[wye wye delta] kvs=[20 6 0.4]
~ kvas=[4000 4000 4000] xhl=7 xht=10 xlt=4
New Transformer.pole phases=1 windings=3 buses=[spur.2 house.1.0 house.0.2] kvs=[11.547 0.23 0.23]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.3 %rs=[0.5 1 1]
New Load.homes bus1=b kv=20 kw=900 yearly=missing
~ pf=0.9
Set voltagebases=[110, 20, 6, 0.4]
Open Line.tie 2
Solve
Export voltages written.csv
"""
LINES = """\
New Linecode.cable r1=0.2 x1=0.1 r0=0.8 x0=0.4 units=km
New Wiredata.acsr gmrac=0.5 gmrunits=cm rac=0.3 runits=km diam=1.4 radunits=cm
New LineGeometry.pole nconds=4 nphases=3 reduce=yes units=m
~ cond=1 wire=acsr x=-1 h=9
~ cond=2 wire=acsr x=0 h=9
~ cond=3 wire=acsr x=1 h=9
~ cond=4 wire=acsr x=0 h=7
New Line.one bus1=mv bus2=a linecode=cable length=2000 units=m
New Line.two bus1=a bus2=b geometry=pole length=3 units=km
New Line.tie bus1=mv bus2=b linecode=cable length=1 units=km
New Line.spur bus1=a.2 bus2=spur.2 phases=1 rmatrix=[1.2] xmatrix=[0.8] length=1
New Line.drop bus1=house.1.2 bus2=meter.1.2 phases=2 linecode=cable length=0.02 units=km
""" + "".join(
    f"New Transformer.reg{n} phases=1 buses=[b.{n} c.{n}] kvs=[11.547 11.547] kvas=[2000 2000] xhl=1\n"
    for n in (1, 2, 3)
)


@pytest.fixture
def master(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/lines.dss").write_text(LINES)
    (tmp_path / "Master.dss").write_text(MASTER)
    return tmp_path / "Master.dss"


def test_a_circuit_keeps_its_levels_phases_groups_and_open_points(master):
    network = read_grid(master)
    kv, branches = {bus.id: bus.kv for bus in network.buses}, {each.id: each for each in network.branches}
    assert [kv[bus] for bus in ("grid", "a", "spur", "c", "works", "house")] == [110, 20, 20, 20, 6, 0.4]
    one, main = branches["one"], branches["main"]
    assert (one.r_pu, one.x_pu, one.r0_pu) == pytest.approx((0.4 / 4, 0.2 / 4, 1.6 / 4))  # 4 Ω is 1 per unit
    assert (main.r_pu, main.x_pu, main.vector_group) == (pytest.approx(0.02), pytest.approx(0.48), "Dyn11")
    assert [name for name, each in branches.items() if each.normally_open] == ["tie"]
    assert {name: each.phases for name, each in branches.items() if each.phases} == {"spur": "2", "pole": "2"}
    assert [name for name in branches if name.startswith("reg")] == ["reg1"]
    assert sorted(path.name for path in master.parent.iterdir()) == ["Master.dss", "parts"]


def test_the_short_circuit_impedances_are_those_of_opendss(master):
    network = read_grid(master)
    place = {bus.id: number for number, bus in enumerate(network.buses)}
    y = np.zeros((len(place),) * 2, complex)
    for each in (branch for branch in network.branches if not branch.normally_open):
        ends = [place[each.from_bus], place[each.to_bus]]
        y[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / complex(each.r_pu, each.x_pu)
    (infeed,) = network.infeeds
    y[place[infeed.bus], place[infeed.bus]] += 1 / complex(infeed.r_pu, infeed.x_pu)
    ours = np.linalg.inv(y).diagonal()

    whole = MASTER.replace("Redirect Parts\\LINES.DSS", LINES).replace("kw=900 yearly=missing", "kw=0.001")
    dss.Text.Commands(whole.partition("Export")[0])
    for bus in ("grid", "mv", "a", "b", "c", "works", "aux"):
        dss.Circuit.SetActiveBus(bus)
        dss.Bus.ZscRefresh()
        ohms = ours[place[bus]] * network.buses[place[bus]].kv ** 2 / network.base_mva
        assert ohms == pytest.approx(complex(*dss.Bus.Zsc1()), rel=0.005), bus


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("New Circuit.a\nRedirect gone.dss", "line 2: the file 'gone.dss' is not in"),
        ("New Circuit.a\nNew Line.l bus1=a bus2=b linecode=none", "line 2: OpenDSS says"),
        ("Redirect Master.dss", "include each other"),
        ("! only a remark", "no `New Circuit`"),
    ],
)
def test_a_faulty_script_is_refused_with_its_line(master, text, words):
    master.write_text(text)
    with pytest.raises(InputError, match=words):
        read_grid(master)


def test_a_one_phase_step_down_transformer_passes_its_phase_on(tmp_path):
    (tmp_path / "Master.dss").write_text(
        "New Circuit.c basekv=34.5 bus1=a\n"
        + "".join(
            f"New Transformer.t{n} phases=1 buses=[a.{n} b.{n}] kvs=[19.92 7.62] kvas=[500 500] xhl=4\n"
            for n in (1, 2)
        )
        + "New Line.spur bus1=b.2 bus2=c.2 phases=1 rmatrix=[1.2] xmatrix=[0.8] length=1\n"
    )
    branches = read_grid(tmp_path / "Master.dss").branches
    assert [(each.phases, each.vector_group) for each in branches] == [("12", "YNyn0"), ("2", None)]
