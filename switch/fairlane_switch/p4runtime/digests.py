"""Digests: gathered into lists, and not repeated until they are acknowledged."""

from fairlane_switch.p4runtime.common import DELETE, ById, Entities, also_in, check_presence
from fairlane_switch.pipeline import Pipeline
from fairlane_switch.protos import p4i, p4r

MAX_LIST_SIZE = 4096
MAX_UNACKNOWLEDGED = 1 << 16


class Digest:
    def __init__(self, pipeline: Pipeline, info: p4i.Digest, switch: int) -> None:
        self._core, self._switch, self.id = pipeline.core, switch, info.preamble.id
        self._kind = info.type_spec.WhichOneof("type_spec")
        self.config: p4r.DigestEntry.Config | None = None
        self.due_ns: int | None = None
        self._waiting: list[bytes] = []
        self._known: set[bytes] = set()
        self._lists: dict[int, tuple[int, list[bytes]]] = {}
        self._list_id = 0

    def configure(self, config: p4r.DigestEntry.Config | None) -> None:
        self.config = config
        self._core.store(self._switch, bytes([config is not None]))
        if config is None:
            self.due_ns, self._waiting, self._known, self._lists = None, [], set(), {}

    def add(self, sample: bytes, out: list[p4r.StreamMessageResponse]) -> None:
        if (config := self.config) is None:
            return
        if not self._waiting:
            self._expire()
        if config.ack_timeout_ns > 0:
            if sample in self._known:
                return
            self._known.add(sample)
        if not self._waiting:
            self.due_ns = self._core.fields.now_ns + max(0, config.max_timeout_ns)
        self._waiting.append(sample)
        if len(self._waiting) >= min(config.max_list_size or MAX_LIST_SIZE, MAX_LIST_SIZE):
            self.send(out)

    def send(self, out: list[p4r.StreamMessageResponse]) -> None:
        assert self.config
        self._list_id += 1
        response, now_ns = p4r.StreamMessageResponse(), self._core.fields.now_ns
        digest = response.digest
        digest.digest_id, digest.list_id, digest.timestamp = self.id, self._list_id, now_ns
        # A sample comes from C as an encoded P4StructLike.
        for sample in self._waiting:
            data = digest.data.add()
            (data.tuple if self._kind == "tuple" else data.struct).MergeFromString(sample)
            if self._kind == "bitstring":
                data.bitstring = data.struct.members[0].bitstring
        out.append(response)
        if self._known:
            self._lists[self._list_id] = now_ns + self.config.ack_timeout_ns, self._waiting
        self._waiting, self.due_ns = [], None

    def acknowledge(self, list_id: int) -> None:
        if list_id in self._lists:
            self._known.difference_update(self._lists.pop(list_id)[1])

    def _expire(self) -> None:
        while self._lists:
            list_id, (expiry_ns, _) = next(iter(self._lists.items()))
            if expiry_ns > self._core.fields.now_ns and len(self._known) < MAX_UNACKNOWLEDGED:
                break
            self.acknowledge(list_id)


class Digests(ById[Digest]):
    def __init__(self, pipeline: Pipeline, info: p4i.P4Info) -> None:
        super().__init__("digest")
        self.by_number: dict[int, Digest] = {}
        lists = pipeline.program.section("learn_lists", "digest")
        for item in also_in(lists, info.digests):
            number = lists[item.preamble.name]["id"]
            switch = pipeline.address + pipeline.layout.digests[number]
            self[item.preamble.id] = self.by_number[number] = Digest(pipeline, item, switch)

    def write(self, update: int, entry: p4r.DigestEntry) -> None:
        digest = self[entry.digest_id]
        check_presence(update, digest.config is not None, f"the configuration of digest {digest.id}")
        config = p4r.DigestEntry.Config.FromString(entry.config.SerializeToString())
        digest.configure(None if update == DELETE else config)

    def read(self, wanted: p4r.DigestEntry, out: Entities) -> None:
        for key, digest in self.select(wanted.digest_id):
            if digest.config is not None:
                out.add(digest_entry=p4r.DigestEntry(digest_id=key, config=digest.config))
            elif wanted.digest_id:
                check_presence(DELETE, False, f"the configuration of digest {key}")
