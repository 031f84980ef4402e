"""The command line, tracing, and the STF reader."""

import dpkt
import pytest
from switch.features import CONFIG, INFO, PROGRAM, Op, answer, command

from fairlane_switch.cli import main
from fairlane_switch.errors import SwitchError
from fairlane_switch.stf.command import run_embedded
from fairlane_switch.stf.script import read_script

JSON = str(PROGRAM / "features.json")


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    return ended.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "or give --no-p4"),
        (["missing.json"], "cannot read missing.json"),
        ([str(PROGRAM / "features.p4")], "features.p4: the pipeline is not JSON"),
        (["--no-p4", "-i", "veth0"], "not PORT@NAME"),
        (["--no-p4", "-i", "512@veth0"], "from 0 to 511"),
        (["--no-p4", "-i", "1@nothing-here"], "there is no interface 'nothing-here'"),
        (["--no-p4", "-i", "255@a", "--", "--cpu-port", "255"], "port 255 is given twice"),
        (["--no-p4", "--use-files", "0"], "--use-files is not supported"),
        (["trace", "--json", JSON, "1", "xyz"], "neither hexadecimal bytes nor a file"),
        (["trace", "--json", JSON, "1", JSON], "not a pcap or pcapng file"),
        (["stf", str(PROGRAM)], "no v1model STF tests"),
    ],
)
def test_bad_arguments(capsys, arguments, message):
    status, output = run(capsys, *arguments)
    assert status == 2
    assert message in output


@pytest.mark.parametrize(
    ("frame", "line"),
    [
        (b"short", "parser error PacketTooShort"),
        (command(Op.DROP), "dropped: ingress chose the drop port, marked by statements features"),
        (command(Op.MULTICAST, 3), "dropped: the group or session has no replicas"),
        (command(Op.CLONE, 3), "dropped: the clone session is not configured"),
        (command(Op.ASSERT, 1, 2), "log: a is 1 and b is 2"),
        (command(Op.ASSERT, 1, 2), "dropped: an assert or assume failed"),
        (command(Op.LOOP, 1), "recirculated"),
        (command(Op.EXACT, 2), "table In.exact_table [a=0x2]: miss"),
        (command(Op.TERNARY, 5, 3), "hit [a=0x4&0xc, b=0x1..0x9, priority 3]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_trace_says_what_happened(embedded, frame, line):
    embedded.write(answer("ternary_table", {"a": (4, 12), "b": (1, 9)}, 1, 3))
    assert line in "\n".join(embedded.control.trace(1, frame))


def test_tracing_a_frame_from_a_capture(capsys, tmp_path):
    with (tmp_path / "two.pcap").open("wb") as file:
        dpkt.pcap.Writer(file).writepkts([(0, command(Op.DROP)), (1, command(Op.TRUNCATE, 2))])
    status, output = run(capsys, "trace", "--json", JSON, "--number", "2", "1", str(tmp_path / "two.pcap"))
    assert (status, output.splitlines()[-2:]) == (0, ["  sent 2 bytes to port 2", "port 2: 0b00"])


SCRIPT = """
add ternary_table 1 a:0x0000**** answer(value:1)  # a comment
add ternary_table 2 a:0x000001** answer(value:2)
packet 1 03 00000105 00000000 00000000 00
expect 2 03 ******** 00000000 0000000{} 00 $
"""


def test_an_stf_script_passes_only_if_the_frames_match():
    right, wrong, extra = (
        read_script(text, INFO)
        for text in (SCRIPT.format(2), SCRIPT.format(1), SCRIPT.format(2) + "expect 3 00")
    )
    assert right.judge(run_embedded(CONFIG, right)) is None
    assert "frame 1 on port 2" in wrong.judge(run_embedded(CONFIG, wrong))
    assert extra.judge(run_embedded(CONFIG, extra)) == "port 3 sent 0 frames, not 1"
    with pytest.raises(SwitchError, match="line 2: 'nothing' is unknown"):
        read_script("\nadd nothing a:1 answer(value:1)", INFO)
