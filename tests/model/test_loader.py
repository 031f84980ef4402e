import json
import resource
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fairlane.model.document import parse_document
from fairlane.model.errors import InputError
from fairlane.model.loader import dump_network, load_network, parse_network
from fairlane.model.review import review

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted((ROOT / "examples").glob("*.yaml"))
GOOD = """\
hosts:
  alice: {ip: 10.0.0.1}
  server: {ip: 10.0.0.9}
switches: [s1, s2]
links:
  - {ends: [alice, s1]}
  - ends: [s1, s2]
    rate: 10Mbit
  - {ends: [s2, server]}
rules:
  - name: web
    match: {protocol: tcp, dst_port: 80}
    action: drop
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "cause", "hint"),
    [
        ("rate:", "raet:", 8, "links[1].raet: unknown key", "did you mean 'rate'?"),
        ("rate:", "bw:", 8, "unknown key", "did you mean 'rate'?"),
        ("links:", "Links:", 5, "unknown key", "did you mean 'links'?"),
        ("dst_port", "dst_prot", 12, "unknown key", "did you mean 'dst_port'?"),
        ("{ip: 10.0.0.9}", "{ip:10.0.0.9}", 3, "unknown key", "space after the colon"),
        ("{ip: 10.0.0.9}", "10.0.0.9", 3, "expected a mapping", "{ip: ...}"),
        ("{ip: 10.0.0.9}", "{}", 3, "'ip' is missing", "add `ip:`"),
        ("10.0.0.9", "10.0.0.1", 3, "both have the address", "its own"),
        ("10Mbit", "10", 8, "has no unit", "10Mbit"),
        ("[s2, server]", "[s2, sever]", 9, "no host or switch named 'sever'", "did you mean 'server'?"),
        ("[s2, server]", "[s2]", 9, "too few", "add"),
        ("drop", "dorp", 13, "not 'dorp'", "did you mean 'drop'?"),
        ("  server:", "  alice:", 3, "'alice' is given twice", "line 2"),
        ("    rate", "\trate", 8, "tab", "spaces"),
        ("[s1, s2]\nlinks", "[s1, s2\nlinks", 4, "not valid YAML", "close the '['"),
        ("[s1, s2]\nlinks", "[s1, s2, 3x]\nlinks", 4, "cannot name", "start with a letter"),
        ("drop", "!!python/name:os.getcwd", 13, "no meaning", "remove"),
        ("rules:", "---\nrules:", 11, "second document", "---"),
    ],
)
def test_a_fault_names_line_cause_and_hint(old, new, line, cause, hint):
    with pytest.raises(InputError) as raised:
        parse_network(GOOD.replace(old, new), "net.yaml")
    assert str(raised.value).startswith(f"net.yaml:{line}: ")
    assert cause in raised.value.cause
    assert hint in raised.value.hint
    assert "\nerror:" not in str(raised.value)


def test_independent_faults_are_reported_together():
    with pytest.raises(InputError, match=r"(?s):2: .*:8: "):
        parse_network(GOOD.replace("10.0.0.1", "10.0.0").replace("10Mbit", "fast"))


def test_a_fault_far_down_a_long_section_keeps_its_line():
    rules = [
        f"  - {{name: r{number}, action: {'drop' if number < 1500 else 'x'}}}\n" for number in range(2500)
    ]
    with pytest.raises(InputError, match=r"(?s)^f:1514: rules\[1501\].*and more$"):
        parse_network(GOOD + "".join(rules), "f")


def test_yaml_does_not_reinterpret_names_and_addresses():
    tree = parse_document("[NO, on, 10:20:30:40:50:59, 1.10, 010, 0x10, 1.5, true, fd00::1]", "f")
    assert tree == ["NO", "on", "10:20:30:40:50:59", "1.10", "010", 16, 1.5, True, "fd00::1"]


def test_anchors_merges_and_empty_sections():
    text = GOOD + "traffic:\nsubscribers:\n  a: &plan {addresses: 10.0.0.1, ceiling: 2M}\n"
    network = parse_network(text + "  b: {addresses: 10.0.0.9, <<: *plan}\n")
    assert network.subscribers["b"].ceiling == 2e6
    assert str(network.subscribers["b"].addresses[0]) == "10.0.0.9/32"


def test_certificates_are_found_beside_the_file():
    switches = "{s1: {tls: {ca: ca.pem, certificate: /c.pem, key: k.pem}}, s2: }\nlinks"
    tls = parse_network(GOOD.replace("[s1, s2]\nlinks", switches), "/etc/net/n.yaml").switches["s1"].tls
    assert (tls.ca, tls.certificate) == (Path("/etc/net/ca.pem"), Path("/c.pem"))


def test_review_notices_an_island():
    assert list(review(parse_network(GOOD))) == []
    island = parse_network(GOOD.replace("[s1, s2]\nlinks", "[s1, s2, s3]\nlinks"))
    assert list(review(island)) == ["no path leads from s1 to s3"]


def test_the_published_schema_fits_the_examples():
    published = json.loads((ROOT / "docs/network.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(published)
    assert not validator.is_valid(yaml.safe_load(GOOD.replace("rate:", "raet:")))
    short_forms = "  - {name: x, switches: s1, action: drop, activate: token}\n"
    for text in [GOOD + short_forms, *(path.read_text() for path in EXAMPLES)]:
        assert [error.message for error in validator.iter_errors(parse_document(text, ""))] == []


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_load_and_survive_a_dump(path):
    network = load_network(path)
    assert parse_network(dump_network(network)).model_dump() == network.model_dump()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.integers(0, len(GOOD)),
    st.integers(0, 12),
    st.lists(st.sampled_from([*"{}[]:,-&*!|>'\"#\n\t 0é\x01", "<<: ", "null", "true", "1e999"]), max_size=4),
)
def test_damaged_files_load_or_are_refused_with_a_line(start, length, inserted):
    try:
        assert parse_network(GOOD[:start] + "".join(inserted) + GOOD[start + length :]).switches
    except InputError as error:
        assert error.line and error.hint


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'
OVERSIZED = {
    "aliases.yaml": (LAUGHS, "1,000,000 values"),
    "nested.yaml": ("[" * 1_000_000, "limit of 32"),
    "chained.yaml": (
        "a0: &a0 x\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99)),
        "limit of 32",
    ),
    "rules.yaml": (GOOD + "  - {}\n" * 50_000, "the limit is 50,000"),
    "large.yaml": ("#" * (2**24 + 1), "16 MiB"),
    "entities.graphml": (ENTITIES, "entities"),
    "nested.graphml": ("<graphml>" * 100_000, "limit of 32"),
    "nested.gml": ("graph [" * 100_000, "limit of 32"),
}


def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    for name, (text, _) in OVERSIZED.items():
        (tmp_path / name).write_text(text)
    script = (
        "import sys; from fairlane.cli import main\n"
        "for name in sys.argv[1:]:\n"
        "    sys.argv = ['fairlane', 'check', name]\n"
        "    try: main()\n"
        "    except SystemExit as exit: print(exit.code)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script, *OVERSIZED],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**28, 2**28)),
    )
    assert result.stdout.split() == ["2"] * len(OVERSIZED), result.stderr
    for message, (_, cause) in zip(result.stderr.split("error: ")[1:], OVERSIZED.values(), strict=True):
        assert cause in message
