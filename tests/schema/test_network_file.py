import codecs

import pytest

from pqnet_schema.errors import InputError
from pqnet_schema.network import Bus, Network
from pqnet_schema.network_file import read_network

CLEAN = """\
base_mva = 100
[[bus]]
id = "north"
kv = 154
substation = "Müller Süd"
[[bus]]
id = "south"
kv = 154
[[branch]]
id = "line"
from = "north"
to = "south"
r_pu = 0.01
x_pu = 0.055
[[point]]
id = "furnace"
nominal_voltage = 88912
bus = "north"
feeder = true
timezone = "Europe/Istanbul"
"""


def read(tmp_path, content, **options):
    path = tmp_path / "grid.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(path, **options)


def test_a_clean_file(tmp_path):
    network = read(tmp_path, CLEAN)
    assert (network.branches[0].to_bus, network.branches[0].x_pu) == ("south", 0.055)
    assert (network.points[0].line_kv, network.points[0].feeder) == (154, "furnace")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("0.0", "0,0"),
        CLEAN.replace("[[bus]]", "[[Bus]]").replace("kv", "KV").replace("true", "True"),
        CLEAN.replace("Europe/Istanbul", "europe/istanbul "),
    ],
)
def test_files_as_people_save_them_read_alike(tmp_path, saved):
    assert read(tmp_path, saved) == read(tmp_path, CLEAN)


def test_every_error_is_listed_with_its_line(tmp_path):
    faulty = (
        CLEAN.replace("kv = 154\nsub", "kv = -1\nsub")
        .replace('to = "south"', 'to = "suoth"')
        .replace("nominal_voltage", "nominal_volts")
        .replace("Europe/Istanbul", "Mars")
    )
    with pytest.raises(InputError) as raised:
        read(tmp_path, faulty + 'rules = "en5016"', rule_sets=["en50160"])
    lines = [line.partition("grid.toml ")[2] for line in str(raised.value).splitlines()[1:]]
    assert lines == [
        'line 4: bus "north", kv: should be greater than 0, not -1',
        "line 12: branch \"line\", to: there is no bus 'suoth'",
        'line 15: point "furnace", nominal_voltage: is required',
        'line 17: point "furnace", nominal_volts: unknown key; did you mean nominal_voltage?',
        "line 20: point \"furnace\", timezone: unknown time zone 'Mars': "
        "give a name such as Europe/Warsaw, or an offset such as UTC+2",
        "line 21: point \"furnace\", rules: there is no rule set 'en5016'; known: en50160",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("# nothing\n", r"holds no \[\[point\]\]"),
        (CLEAN.replace("88912", "88,912"), "line 17: write 88.912 or 88912"),
        (CLEAN.replace('"line"', "“line”"), "line 10: write plain quotes"),
        (CLEAN.replace('id = "south"', 'id = "north"'), 'line 7: bus "north", id: this id is used twice'),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
    ids=range(6),
)
def test_unreadable_files_say_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_file_may_refer_to_buses_loaded_before(tmp_path):
    only_a_point = '[[point]]\nid = 7\nnominal_voltage = 230\nbus = "old"'
    network = read(tmp_path, only_a_point, known=Network(buses=[Bus(id="old", kv=0.4)]))
    assert network.points[0].id == "7"
