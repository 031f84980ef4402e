import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from fairlane.cli import build_app
from fairlane.model.errors import InputError
from fairlane.model.importers import ImportOptions, read_draft
from fairlane.model.loader import dump_network, parse_network

TUTORIAL = json.dumps(
    {
        "hosts": {
            "h1": {"ip": "10.0.1.1/24", "mac": "08:00:00:00:01:11", "commands": ["route add default"]},
            "h2": {"ip": "10.0.2.2/24", "mac": "08:00:00:00:02:22"},
        },
        "switches": {"s1": {"runtime_json": "s1-runtime.json"}, "s2": {}},
        "links": [["h1", "s1-p4"], ["s1-p2", "s2-p7", "5ms", 0.5], ["s2-p1", "h2", 2]],
    },
    indent="\t",
)
NODES = [
    {"label": "Zürich", "Latitude": 0, "Longitude": 0},
    {"label": "NO", "Latitude": 0, "Longitude": 9},
    {"label": "NO"},
    {"label": "island"},
]
EDGES = [
    (0, 1, {"LinkSpeedRaw": 1e10}),
    (0, 1, {"LinkLabel": "OC-192c"}),
    (1, 2, {"LinkLabel": "2x1GE"}),
    (2, 0, {}),
    (2, 2, {}),
]


def gml_pairs(attributes):
    return " ".join(f"{key} {json.dumps(value, ensure_ascii=False)}" for key, value in attributes.items())


def xml_data(attributes):
    return "".join(f'<data key="d{key}">{value}</data>' for key, value in attributes.items())


GML = "\n".join(
    ["graph ["]
    + [f"node [ id {index} {gml_pairs(node)} ]" for index, node in enumerate(NODES)]
    + [f"edge [ source {a} target {b} {gml_pairs(edge)} ]" for a, b, edge in EDGES]
    + ["]"]
)
GRAPHML = "\n".join(
    ['<?xml version="1.0" encoding="utf-8"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">']
    + [f'<key id="d{key}" attr.name="{key}"/>' for key in [*NODES[0], "LinkSpeedRaw", "LinkLabel"]]
    + ["<graph>"]
    + [f'<node id="{index}">{xml_data(node)}</node>' for index, node in enumerate(NODES)]
    + [f'<edge source="{a}" target="{b}">{xml_data(edge)}</edge>' for a, b, edge in EDGES]
    + ["</graph></graphml>"]
)
PLAIN_CSV = """\
name,addresses,min,max,weight
Café,10.0.0.0/24,1M,10 Mbps,2
=bob,"10.0.0.1, fd00:1::/56",,5Mbit
"""
LIBREQOS = """\
#generated
Circuit ID,Circuit Name,Device ID,Device Name,Parent Node,MAC,IPv4,IPv6,\
Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps,Comment
7,"Mill, upper floor",1,Router,AP,,"100.64.0.1, 100.64.0.2",fd00:0:0:100::/56,2,0.5,100,20,
7,"Mill, upper floor",2,Camera,AP,,100.64.0.3,,2,0.5,100,20
8,Farm,3,Router,AP,,,fd00:0:0:200::/56,1,1,50,10,note
9,Farm,4,Router,AP,,,fd00:0:0:300::/56
10,Pending,5,Router
#end
"""
SAMPLES = {"t.json": TUTORIAL, "g.gml": GML, "g.graphml": GRAPHML, "s.csv": PLAIN_CSV, "l.csv": LIBREQOS}


def test_tutorial_keeps_ports_delays_and_bandwidths():
    network = parse_network(TUTORIAL, "topology.json")
    ports = network.topology.switches["s1"].ports
    assert (ports[4].peer, ports[2].peer, ports[2].peer_port) == ("h1", "s2", 7)
    assert [(link.delay, link.rate) for link in network.links] == [(0, None), (0.005, 500e3), (0.002, None)]
    assert network.hosts["h1"].mac == "08:00:00:00:01:11"


@pytest.mark.parametrize("name", ["g.gml", "g.graphml"])
def test_graph_quirks(name, tmp_path):
    (tmp_path / name).write_text(SAMPLES[name])
    result = CliRunner().invoke(
        build_app(), ["import", str(tmp_path / name), "--scale", "1/1000", "--delays"]
    )
    network = parse_network(result.stdout)
    assert list(network.switches) == ["Zurich", "NO", "NO_2"]
    assert {port.switch for port in network.topology.attachments.values()} == set(network.switches)
    trunks = network.links[3:]
    assert [link.rate for link in trunks] == [10e6, 9.95328e6, 2e6, 9.95328e6]
    # Nine degrees of the equator are 1,001 km.
    assert [link.delay for link in trunks] == [0.005, 0.005, 0, 0]


def test_each_assumption_about_a_graph_is_stated():
    assumptions = "\n".join(read_draft(GML, "g.gml", ImportOptions()).assumptions)
    for words in [
        "numbered: NO",
        "without: island",
        "itself",
        "parallel",
        "'OC-192c'",
        "NO_2-Zurich",
        "1/100",
    ]:
        assert words in assumptions


def test_plain_subscriber_list():
    network = parse_network(PLAIN_CSV, "s.csv")
    cafe, bob = network.subscribers["Café"], network.subscribers["=bob"]
    assert (cafe.rate, cafe.ceiling, cafe.weight, cafe.download) == (1e6, 10e6, 2, None)
    assert (bob.rate, bob.ceiling, list(map(str, bob.addresses))) == (0, 5e6, ["10.0.0.1/32", "fd00:1::/56"])
    assert str(network.hosts["Cafe"].ip) == "10.0.0.2"


def test_libreqos_circuits_gather_their_devices():
    network = parse_network(LIBREQOS, "ShapedDevices.csv", ImportOptions(scale=0.1, hosts=2))
    assert list(network.subscribers) == ["Mill, upper floor", "Farm (8)", "Farm (9)"]
    mill = network.subscribers["Mill, upper floor"]
    assert len(mill.addresses) == 4
    assert (mill.rate, mill.ceiling, mill.download.rate, mill.download.ceiling) == (50e3, 2e6, 200e3, 10e6)
    assert list(network.hosts) == ["Mill_upper_floor", "Farm_8", "others", "internet"]


def test_subscribers_join_an_existing_network(tmp_path):
    (tmp_path / "s.csv").write_text(PLAIN_CSV)
    (tmp_path / "t.json").write_text(TUTORIAL)
    result = CliRunner().invoke(build_app(), ["import", f"{tmp_path}/s.csv", "--into", f"{tmp_path}/t.json"])
    network = parse_network(result.stdout)
    assert (list(network.hosts), list(network.subscribers)) == (["h1", "h2"], ["Café", "=bob"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("t.json", "s2-p7", "s3-p7", "t.json:26: .*no host or switch named 's3'"),
        ("t.json", '"5ms"', '"5"', "t.json:26: .*no unit"),
        ("g.gml", "target 0", "target 9", "g.gml:9: .*'9'"),
        ("g.graphml", '<node id="1"', '<node id="0"', "g.graphml:9: two nodes"),
        ("s.csv", "5Mbit", "5", "s.csv:3: .*no unit"),
        ("s.csv", "1M,", "11M,", "s.csv:2: .*above the ceiling"),
        ("l.csv", "0:300::", "0:200::", "l.csv:6: .*two subscribers"),
    ],
)
def test_faults_point_into_the_original(name, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_network(SAMPLES[name].replace(old, new), name)


@pytest.mark.parametrize("name", SAMPLES)
def test_formats_are_known_without_their_suffix(name):
    assert dump_network(parse_network(SAMPLES[name], "file")) == dump_network(
        parse_network(SAMPLES[name], name)
    )


DAMAGE = [*'"[]{}<>/,;:#&\n -', "", "0", "-1", "1e999", "nan", "null", "[]", "{}", "::/0", "é", "9" * 5000]


@pytest.mark.parametrize("name", SAMPLES)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(edits=st.lists(st.tuples(st.integers(0, 9999), st.sampled_from(DAMAGE)), min_size=1, max_size=3))
def test_damaged_files_import_or_are_refused(name, edits):
    tokens = re.findall(r"[\w.]+|\W", SAMPLES[name])
    for position, replacement in edits:
        tokens[position % len(tokens)] = replacement
    try:
        network = parse_network("".join(tokens), name, ImportOptions(delays=True))
    except InputError as error:
        assert error.file == name
    else:
        assert parse_network(dump_network(network)).model_dump() == network.model_dump()
