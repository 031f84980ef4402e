"""The switch's control plane for PTF tests, through p4runtime-shell.

Nothing here comes from Fairlane's controller, so a fault that it shares with the pipeline cannot hide.
"""

import queue
from ipaddress import ip_network
from pathlib import Path
from types import SimpleNamespace

import p4runtime_sh.shell as shell
from google.protobuf import text_format
from p4.config.v1.p4info_pb2 import MatchField
from p4.v1 import p4runtime_pb2 as p4r

COMPILED = Path(__file__).resolve().parents[1] / "p4src" / "compiled"
PATIENCE = 20  # seconds; only a failing test waits this long


def address(text):
    """An IPv4 or IPv6 address as the pipeline holds it, in 128 bits."""
    return prefix(text)[0]


def prefix(text):
    """An address or a prefix as (value, length) over 128 bits."""
    network = ip_network(text)
    mapped = 0xFFFF << 32 if network.version == 4 else 0
    return mapped | int(network.network_address), network.prefixlen + 128 - network.max_prefixlen


class Runtime:
    """Match values and parameters are integers, bytes, or IP addresses as text. A field that is not exact
    also takes a prefix as text, or a pair: (value, length), (value, mask) or (low, high)."""

    def __init__(self, server):
        self._load = p4r.SetForwardingPipelineConfigRequest(device_id=1)
        self._load.election_id.low = 1
        self._load.action = self._load.VERIFY_AND_COMMIT
        self._load.config.p4_device_config = (COMPILED / "fairlane.json").read_bytes()
        self.p4info = text_format.Parse(
            (COMPILED / "fairlane.p4info.txtpb").read_text(),
            self._load.config.p4info,
            allow_unknown_field=True,
        )
        shell.client = shell.P4RuntimeClient(1, server, (0, 1))
        shell.context.set_p4info(self.p4info)
        shell.global_options["verbose"] = False

    def close(self):
        shell.teardown()

    def load_pipeline(self):
        """Empties every table, register and counter."""
        shell.client.stub.SetForwardingPipelineConfig(self._load)

    def insert(self, table, match, action, /, *, priority=0, **parameters):
        """Returns p4runtime-shell's entry, which has `delete()`."""
        entry = self.entry(table, match, action, priority, parameters)
        entry.insert()
        return entry

    def modify(self, table, match, action, /, *, priority=0, **parameters):
        self.entry(table, match, action, priority, parameters).modify()

    def set_default(self, table, action, /, **parameters):
        entry = self.entry(table, {}, action, 0, parameters)
        entry.is_default = True
        entry.modify()

    def entry(self, table, match, action, priority, parameters):
        """For an action that has a parameter named `priority`, or to write an entry later."""
        info = shell.context.get_table(table)
        assert info, f"there is no table named {table}"
        actions = [shell.context.get_name_from_id(reference.id) for reference in info.action_refs]
        full_name = next((name for name in actions if f".{name}".endswith(f".{action}")), action)
        entry = shell.TableEntry(table)(action=full_name, priority=priority)
        fields = {field.name: field for field in info.match_fields}
        for name, value in match.items():
            entry.match[name] = _match_text(fields[name], value)
        for name, value in parameters.items():
            entry.action[name] = hex(_number(value))
        return entry

    def counter(self, name, index):
        """Has `packet_count` and `byte_count`."""
        entry = shell.CounterEntry(name)
        entry.index = index
        return next(entry.read()).msg().data

    def set_meter(self, name, index, rate, burst):
        entry = shell.MeterEntry(name)
        entry.index = index
        entry.cir, entry.cburst, entry.pir, entry.pburst = rate, burst, rate, burst
        entry.modify()

    def set_multicast_group(self, group, ports):
        _with_replicas(shell.MulticastGroupEntry(group), ports).insert()

    def set_clone_session(self, session, ports):
        _with_replicas(shell.CloneSessionEntry(session), ports).insert()

    def packet_out(self, payload, **metadata):
        """Metadata that is left out is 0."""
        request = p4r.StreamMessageRequest()
        request.packet.payload = bytes(payload)
        for field in self._header("packet_out"):
            value = metadata.pop(field.name, 0)
            request.packet.metadata.add(metadata_id=field.id, value=value.to_bytes((field.bitwidth + 7) // 8))
        assert not metadata, f"packet_out has no {list(metadata)}"
        shell.client.stream_out_q.put(request)

    def next_packet_in(self):
        """Has `payload`, and each field of the packet_in header."""
        packet = self._next("packet").packet
        names = {field.id: field.name for field in self._header("packet_in")}
        fields = {names[item.metadata_id]: int.from_bytes(item.value) for item in packet.metadata}
        return SimpleNamespace(payload=packet.payload, **fields)

    def enable_digest(self, name):
        entry = shell.DigestEntry(name)
        entry.max_timeout_ns, entry.max_list_size, entry.ack_timeout_ns = 0, 1, 10**9
        entry.insert()

    def next_digest(self):
        """Has each field of the digest's struct."""
        digests = self._next("digest").digest
        request = p4r.StreamMessageRequest()
        request.digest_ack.digest_id, request.digest_ack.list_id = digests.digest_id, digests.list_id
        shell.client.stream_out_q.put(request)
        (data,) = digests.data
        struct = self.p4info.type_info.structs[shell.context.get_name_from_id(digests.digest_id)]
        members = zip(struct.members, data.struct.members, strict=True)
        return SimpleNamespace(**{member.name: int.from_bytes(value.bitstring) for member, value in members})

    def forget_messages(self):
        for messages in shell.client.stream_in_q.values():
            messages.queue.clear()

    def _next(self, kind):
        try:
            return shell.client.stream_in_q[kind].get(timeout=PATIENCE)
        except queue.Empty:
            raise AssertionError(f"no {kind} came from the switch") from None

    def _header(self, name):
        return next(h.metadata for h in self.p4info.controller_packet_metadata if h.preamble.name == name)


def _with_replicas(entry, ports):
    for port in ports:
        entry.add(port, 1)
    return entry


def _number(value):
    if isinstance(value, bytes):
        return int.from_bytes(value)
    return address(value) if isinstance(value, str) else int(value)


def _match_text(field, value):
    if field.match_type in (MatchField.EXACT, MatchField.OPTIONAL):
        return hex(_number(value))
    full = (1 << field.bitwidth) - 1
    if not isinstance(value, tuple):
        first, length = prefix(value) if isinstance(value, str) else (_number(value), field.bitwidth)
        second = {MatchField.LPM: length, MatchField.TERNARY: full ^ full >> length, MatchField.RANGE: first}
        value = first, second[field.match_type]
    form = {MatchField.LPM: "{:#x}/{}", MatchField.TERNARY: "{:#x}&&&{:#x}", MatchField.RANGE: "{:#x}..{:#x}"}
    return form[field.match_type].format(*map(_number, value))
