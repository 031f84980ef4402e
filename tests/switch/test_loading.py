"""Setting a pipeline: what is refused, and what survives."""

import json
import random

import pytest
from switch.features import CONFIG, INFO, Op, answer

from fairlane_switch.compiler.layout import Layout
from fairlane_switch.compiler.program import Program
from fairlane_switch.compiler.translate import translate
from fairlane_switch.errors import PipelineError, RpcError, SwitchError
from fairlane_switch.native import build_library
from fairlane_switch.p4runtime.names import commit
from fairlane_switch.protos import p4r

SOURCE = CONFIG.p4_device_config


def with_json(source):
    return commit(p4r.ForwardingPipelineConfig(p4info=INFO, p4_device_config=source))


def translated(source):
    program = Program(source)
    return translate(program, Layout(program))


@pytest.mark.parametrize(
    ("source", "named"),
    [
        (b"control Ingress() {}", "not JSON"),
        (b"[1]", "not BMv2 JSON"),
        (SOURCE[:5000], "not JSON"),
        (SOURCE.replace(b'"op":"truncate"', b'"op":"teleport"'), "primitive 'teleport'"),
        (SOURCE.replace(b'"algo":"crc16"', b'"algo":"md5"'), "algorithm 'md5'"),
        (SOURCE.replace(b'"match_type":"lpm"', b'"match_type":"fuzzy"'), "table 'In.prefix_table'.*'fuzzy'"),
        (
            SOURCE.replace(b'"extern_instances":[]', b'"extern_instances":[{"name":"x","type":"Y"}]'),
            "extern 'x'",
        ),
        (SOURCE.replace(b'{"name":"value","bitwidth":32}', b'{"name":"value","bitwidth":8}'), "In.answer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_pipeline_is_refused_by_name_and_the_running_one_stays(embedded, source, named):
    embedded.write(answer("exact_table", {"a": 1}, 7))
    with pytest.raises(RpcError, match=named):
        embedded.control.set_pipeline(with_json(source))
    assert embedded.result(Op.EXACT, 1) == 7
    assert embedded.control.get_pipeline(p4r.GetForwardingPipelineConfigRequest()).config == CONFIG


def test_names_and_strings_do_not_reach_the_c_source():
    renamed = SOURCE
    for name in (b"command", b"answer", b"exact_table", b"cells", b"specials", b"a is", b"kept", b"option"):
        renamed = renamed.replace(name, name + rb"*/ \" odd;\n#text")
    renamed = renamed.replace(rb'"match_type":"option*/ \" odd;\n#textal"', b'"match_type":"optional"')
    assert renamed.count(b"odd") > 100
    assert translated(renamed) == translated(SOURCE)


def leaves(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from leaves(child)


def test_damaged_json_is_translated_or_refused_but_never_copied():
    numbers, program, refused = random.Random(1), json.loads(SOURCE), 0
    places = list(leaves(program))
    for _ in range(150):
        node, key = numbers.choice(places)
        original, node[key] = (
            node[key],
            numbers.choice(["odd text", "odd text", -1, 2**40, 1.5, None, [], {}]),
        )
        try:
            assert "odd text" not in translated(json.dumps(program).encode())
        except PipelineError:
            refused += 1
        node[key] = original
    assert refused > 50


def test_saving_committing_and_reconciling(embedded):
    def set_pipeline(action):
        embedded.control.set_pipeline(p4r.SetForwardingPipelineConfigRequest(action=action, config=CONFIG))

    embedded.write(answer("exact_table", {"a": 1}, 7))
    for action in ("VERIFY", "RECONCILE_AND_COMMIT", "VERIFY_AND_SAVE"):
        set_pipeline(action)
        assert embedded.result(Op.EXACT, 1) == 7
    embedded.write(answer("exact_table", {"a": 1}, 8))
    assert embedded.result(Op.EXACT, 1) == 7
    set_pipeline("COMMIT")
    assert embedded.result(Op.EXACT, 1) == 8
    set_pipeline("VERIFY_AND_COMMIT")
    assert embedded.result(Op.EXACT, 1) == 0


def test_the_tutorials_wrapper_around_the_json(embedded):
    wrapped = b"\x08\x01" + p4r.Replica(port=SOURCE).SerializeToString()  # also bytes in field 3
    embedded.control.set_pipeline(with_json(wrapped))
    assert embedded.result(Op.LOOP, 2) == 2


def test_the_cache_is_by_content(tmp_path, monkeypatch):
    monkeypatch.setenv("FAIRLANE_CACHE_DIR", str(tmp_path))
    first = build_library("one", ["int number = 1;"])
    assert build_library("one", ["int number = 2;"]) != first
    monkeypatch.setenv("PATH", "")
    assert build_library("one", ["int number = 1;"]) == first
    with pytest.raises(SwitchError, match="not on PATH"):
        build_library("one", ["int number = 3;"])
