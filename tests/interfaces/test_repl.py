import json
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

import fairlane
from fairlane.client import COMMANDS, Client
from fairlane.model.errors import FairlaneError
from fairlane.model.traffic import Traffic
from fairlane.repl.completion import CommandCompleter
from fairlane.repl.grammar import parse_arguments, split_words
from fairlane.repl.interpreter import SIGNATURES, Leave, is_view


def parse(line):
    name, *words = split_words(line)
    return parse_arguments(SIGNATURES[name.text], words)


def completions(desk, line):
    return [
        each.text for each in CommandCompleter(desk.client).get_completions(Document(line), CompleteEvent())
    ]


@pytest.mark.parametrize("name", sorted(COMMANDS))
def test_every_command_has_help_and_an_example_that_parses(name):
    signature = SIGNATURES[name]
    assert signature.summary and signature.examples
    for example in signature.examples:
        assert example.split()[0] == name
        signature.method.encode(**parse(example))


def test_the_client_declares_every_command():
    assert COMMANDS.keys() - vars(Client).keys() == set(), "add each to Client, for editors and type checkers"


@pytest.mark.parametrize(
    "line",
    [
        "add_rule 'no tftp' protocol=udp dst_port=69 action=drop switches=s1,s2  # a comment",
        'add_rule name="no tftp" match.protocol=udp --dst-port=69 action=drop switches=[s1, s2]',
        "add_rule {name: no tftp, match: {protocol: udp}, switches: [s1, s2]} dst_port=69 action=drop",
    ],
)
def test_a_rule_can_be_typed_flat_or_as_in_the_file(line):
    rule = parse(line)["rule"]
    assert (rule.name, rule.switches, rule.action) == ("no tftp", ("s1", "s2"), "drop")
    assert (rule.match.protocol, rule.match.dst_port) == (17, (69, 69))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sahres", "did you mean 'shares'"),
        ("shares s9", "no switch named 's9'"),
        ("shares s1 s2", r"one value too many\n.*usage: shares \[SWITCH\]"),
        ("reserve alice server 4", "has no unit"),
        ("reserve alice", "'dst' is missing\n.*usage: reserve SRC DST RATE"),
        ("set_terms alice wieght=2", "did you mean 'weight'"),
        ("set_terms alice weight=1 weight=2", "twice"),
        ("add_rule {name: x", "never closed"),
        ("add_rule {name: x, match: {tos: 4}, action: drop} vlan=many", "vlan: expected a whole number"),
        ("watch remove_rule x", "not a view"),
    ],
)
def test_mistakes_are_explained(desk, line, message):
    with pytest.raises(FairlaneError, match=message):
        desk.type(line)


def test_a_change_shows_in_tables_json_and_python(desk):
    desk.type("set_terms alice weight=3")
    desk.sim.start_traffic([Traffic(src=src, dst="server", rate=12e6) for src in ("alice", "bob")], 10)
    desk.sim.sleep(2)
    alice, bob = desk.client.shares("s1")
    assert (alice.allowed, bob.allowed) == pytest.approx((7.5e6, 2.5e6), rel=0.03)
    assert json.loads(desk.type("shares s1 --json"))[0]["allowed"] == alice.allowed
    header, _, row, _ = (line.split() for line in desk.type("shares s1").splitlines())
    shown = dict(zip(header, row, strict=True))
    assert (shown["subscriber"], shown["allowed"]) == ("alice", f"{alice.allowed / 1e6:.3g}Mbit")
    assert len(desk.type("watch shares times=2 every=50ms --json").splitlines()) == 2
    narrow = desk.type("flows s1", width=80)
    assert "10.0.0.9:5001" in narrow and "12Mbit" in narrow and "also shows:" in narrow
    for name, signature in SIGNATURES.items():
        assert signature.usage in desk.type(f"help {name}")
        if is_view(signature) and signature.usage.split()[1:2] in ([], ["[SWITCH]"], ["[LIMIT]"]):
            assert desk.type(name).strip()


def test_names_are_shown_as_text(desk):
    desk.type("add_rule '[red]x[/] :smile:' action=drop dst_port=9")
    assert "[red]x[/] :smile:" in desk.type("rules")


def test_completion(desk):
    desk.type("add_rule 'no tftp' dst_port=69 action=drop")
    assert completions(desk, "watch sha") == ["shares"]
    assert completions(desk, "explain alice ") == ["alice", "bob", "server"]
    assert completions(desk, "remove_rule n") == ['"no tftp"']
    assert completions(desk, "add_rule x action=d") == ["drop"]
    assert completions(desk, "add_rule x switches=s1,s") == ["s1", "s2", "s3"]
    assert completions(desk, "set_terms bob w") == ["weight="]


def test_reload_applies_an_edit_and_a_bad_one_changes_nothing(desk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, file = desk.type("network"), tmp_path / "edited.yaml"
    written = [switch.updates_written for switch in desk.client.switches()]
    file.write_text(text + "rules: [{name: x, switches: [s3], action: drop}]\nfairness: {mode: fast}\n")
    with pytest.raises(FairlaneError, match=r"edited.yaml:\d+: fairness.mode"):
        desk.type("reload edited.yaml")
    assert desk.client.rules() == []
    assert [switch.updates_written for switch in desk.client.switches()] == written
    file.write_text(file.read_text().replace("fairness: {mode: fast}", ""))
    assert "rules" in desk.type("reload edited.yaml")
    changed = [
        switch.updates_written != before
        for switch, before in zip(desk.client.switches(), written, strict=True)
    ]
    assert changed == [False, False, True]
    file.write_text(file.read_text().replace("rate: 20Mbit", "delay: 5ms"))
    assert "a lab keeps" in desk.client.reload().warning


KEYS = sorted({f" {key}=" for signature in SIGNATURES.values() for key in signature.keywords})
VALUES = [
    "alice",
    "server",
    "s1",
    "s2",
    "1",
    "0",
    "-1",
    "2Mbit",
    "1e99",
    "nan",
    "10.0.0.1",
    "::",
    "none",
    "drop",
]
NOISE = [*" '\"{}[]:,=#.\\\x00\x1b\ud800é", "--", "{name: x}", "[]", "{}", "9" * 30]


@settings(derandomize=True, deadline=None, max_examples=80, suppress_health_check=list(HealthCheck))
@given(
    name=st.sampled_from(sorted(SIGNATURES.keys() - {"watch", "reload"})),
    pieces=st.lists(
        st.sampled_from([f" {v}" for v in VALUES] * 6 + VALUES + NOISE) | st.sampled_from(KEYS), max_size=6
    ),
)
def test_any_line_runs_or_is_refused_with_a_cause(desk, name, pieces):
    line = name + "".join(pieces).replace("= ", "=")
    completions(desk, line)
    try:
        assert desk.type(line).strip()
    except FairlaneError as error:
        assert "internal error" not in error.cause
    except Leave:
        assert name == "exit"


def test_the_scripts_in_the_api_page_run(open_desk, monkeypatch, capsys):
    root = Path(__file__).parents[2]
    desk = open_desk(root / "examples/tutorial.yaml")
    desk.sim.run_traffic(desk.sim.network.traffic, 1)
    monkeypatch.setattr(fairlane, "connect", lambda: desk.client)
    monkeypatch.chdir(root)
    for script in re.findall(r"```python\n(.*?)```", (root / "docs/api.md").read_text(), re.DOTALL):
        exec(script, {})
    printed = capsys.readouterr().out
    assert all(words in printed for words in ["alice gets", "no-tftp drops it", "declined:", "mode: beta"])
