"""Users' forwarding and QoS rules, and named subscribers, on one switch."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from typing import TYPE_CHECKING

from fairlane.agent.ids import Ids
from fairlane.agent.matching import ORDER_BITS, place, ternary_fields
from fairlane.agent.p4runtime.items import Entry, Item, buckets, entry
from fairlane.agent.packet_features import PacketFeatures
from fairlane.agent.packet_rules import Choice, packet_entries, rewrite_entries
from fairlane.agent.part import Part
from fairlane.agent.wire import PacketIn, Reason, Verdict, cost
from fairlane.model.base import Fault
from fairlane.model.errors import FairlaneError
from fairlane.model.fairness import Subscriber, Terms
from fairlane.model.match import Match
from fairlane.model.rules import Rule

if TYPE_CHECKING:
    from fairlane.agent.agent import Agent

RULE = "rule:"
NOTICE_SPACING = 1.0


def terms_entry(profile: int, terms: Terms) -> Entry:
    params = {
        "inverted_weight": round(0x10000 / terms.weight),
        "guarantee": cost(terms.rate),
        "ceiling": cost(terms.ceiling or float("inf")),
        "priority": terms.priority,
    }
    return entry("profiles", {"profile": profile}, "set_terms", params)


class Rules(Part):
    def __init__(self, agent: "Agent") -> None:
        super().__init__(agent)
        self.sources: dict[str, list[Rule]] = {}
        """The rules of each source, such as the coordinator or a neighbour."""
        self.flow_terms: dict[int, Terms] = {}
        """By profile id."""
        self.aggregates: dict[int, tuple[str, Terms]] = {}
        """Name and terms, by aggregate id."""
        self.layer = agent.tables.layer("rules")
        self.before_install: list[Callable[[list[Entry]], Awaitable[None]]] = []
        """Given the forwarding entries that are about to be declared, with `changing` held."""
        self._aggregate_ids = Ids("named aggregates", range(1, 2**16))
        self._subscribers: dict[str, Subscriber] = {}
        self._slots: dict[str, int] = {}
        self._misfits: list[Rule] = []
        self.changing = asyncio.Lock()
        self._last_notice = float("-inf")
        agent.on_packet(Reason.RULE, self._sent_to_controller)

    @property
    def rules(self) -> list[Rule]:
        """Those that apply here. Of two with one name, the first source's counts."""
        named: dict[str, Rule] = {}
        for source in () if self.agent.device.soft_for else sorted(self.sources):
            for rule in self.sources[source]:
                if rule.applies_to(self.agent.name) and rule not in self._misfits:
                    named.setdefault(rule.name, rule)
        return list(named.values())

    async def configure(self) -> None:
        """A reload may take away a port that a rule names, before its source gets to replace it."""
        self._misfits = []
        for rule in self.rules:
            try:
                for target in filter(None, (rule.port, rule.failover, rule.match.in_port)):
                    self.agent.device.port(target)
            except Fault:
                self._misfits.append(rule)

    async def set_rules(self, rules: list[Rule], source: str = "coordinator") -> None:
        """Replace one source's rules, all or nothing."""
        async with self.changing:
            before = self.sources.get(source, [])
            self.sources[source] = rules
            try:
                await self._install()
            except FairlaneError:
                self.sources[source] = before
                await self._install()
                raise

    async def set_subscribers(self, subscribers: dict[str, Subscriber]) -> None:
        async with self.changing:
            self._subscribers = subscribers
            await self._install()

    async def set_slots(self, slots: dict[str, int]) -> None:
        """The slot that each inactive flow waits on, by rule name."""
        async with self.changing:
            before, self._slots = self._slots, slots
            if any(before.get(rule.name) != slots.get(rule.name) for rule in self.rules):
                await self._install()

    async def hits(self) -> dict[str, int]:
        """Packets for each forwarding rule, with those that flow state served."""
        ids = {rule.name: self._id(rule) for rule in self.rules if rule.action}
        counts = (await self.agent.read_counters(rule_activity=list(ids.values())))["rule_activity"]
        return {name: count.packets for name, count in zip(ids, counts, strict=True)}

    async def _install(self) -> None:
        rules = self.rules
        self.flow_terms, self.aggregates = {}, {}
        try:
            forwarding = list(self._forwarding(rules))
            for listener in self.before_install:
                await listener(forwarding)
            items = [*forwarding, *self._per_packet(rules), *self._qos(rules), *self._aggregates(rules)]
            await self.agent.part(PacketFeatures).replace(self.layer, items)
        finally:
            labels = {RULE + rule.name for rule in rules}
            self.agent.rule_ids.keep_only(RULE, labels)
            self.agent.profile_ids.keep_only(RULE, labels)
            self._aggregate_ids.keep_only("", {self._aggregate_ids.labels[id_] for id_ in self.aggregates})

    def _id(self, rule: Rule) -> int:
        return self.agent.rule_ids.take(RULE + rule.name)

    def _ports(self, rule: Rule) -> dict[str, int]:
        targets = {"port": rule.port, "failover": rule.failover}
        return {
            key: self.agent.device.port(target).number if target else 0 for key, target in targets.items()
        }

    def _forwarding(self, rules: list[Rule]) -> Iterator[Entry]:
        for rule, kind, fields, priority in place([rule for rule in rules if rule.action], self.agent.device):
            params = {"rule": self._id(rule)} | (self._ports(rule) if rule.port else {})
            action = "to_controller" if rule.action == "controller" else str(rule.action)
            yield entry(f"forward_{kind}", {"context": 0, **fields}, action, params, priority)

    def _chosen(self, table: str, rules: list[Rule], choice: Callable[[Rule], Choice]) -> Iterator[Entry]:
        return packet_entries(table, rules, choice, self.agent.device, self._slots)

    def _per_packet(self, rules: list[Rule]) -> Iterator[Entry]:
        def verdict(rule: Rule) -> Choice:
            params = {"verdict": Verdict[str(rule.action).upper()], "rewrites": int(bool(rule.rewrite))}
            return "choose_verdict", params | self._ports(rule) | {"rule": self._id(rule)}

        yield from self._chosen("packet_verdicts", [rule for rule in rules if rule.action], verdict)
        only_rewrite = [rule for rule in rules if rule.rewrite and not rule.action]
        yield from self._chosen(
            "packet_rewrites", only_rewrite, lambda r: ("choose_rewrite", {"rule": self._id(r)})
        )
        classing = [rule for rule in rules if rule.qos_class is not None]
        yield from self._chosen(
            "packet_classes", classing, lambda r: ("choose_class", {"tos": r.qos_class or 0})
        )
        yield from rewrite_entries(rules, self._id)

    def _qos(self, rules: list[Rule]) -> Iterator[Item]:
        def profile(rule: Rule) -> dict[str, int]:
            assert rule.qos
            number = self.agent.profile_ids.take(RULE + rule.name)
            self.flow_terms[number] = rule.qos
            return {"profile": number}

        scoped = _scoped(rules, "flow")
        for rule, kind, fields, priority in place(scoped, self.agent.device):
            yield entry(f"qos_{kind}", fields, "set_profile", profile(rule), priority)
        yield from self._chosen("packet_profiles", scoped, lambda rule: ("choose_profile", profile(rule)))
        for number, terms in self.flow_terms.items():
            yield terms_entry(number, terms)
            yield from buckets(number)

    def _aggregates(self, rules: list[Rule]) -> Iterator[Entry]:
        network, device = self.agent.network, self.agent.device
        if network.fairness.mode == "beta":
            return

        def named(label: str, name: str, terms: Terms) -> dict[str, int]:
            aggregate = self._aggregate_ids.take(label)
            self.aggregates[aggregate] = name, terms
            return {"aggregate": aggregate}

        def own(rule: Rule) -> dict[str, int]:
            assert rule.qos
            return named(RULE + rule.name, rule.name, rule.qos)

        scoped = _scoped(rules, "aggregate")
        yield from self._chosen("packet_aggregates", scoped, lambda rule: ("choose_aggregate", own(rule)))
        # Rules outrank subscribers, whose priorities stay below this.
        above = 2**ORDER_BITS
        for rule, _, fields, priority in place(scoped, device, ternary_only=True):
            yield entry("aggregates", fields, "set_aggregate", own(rule), above + priority)

        # Between two subscribers, a flow belongs to the end that `fairness.by` names.
        masks = network.fairness.masks
        usual = "dst_ip" if masks.dst_ip and not masks.src_ip else "src_ip"
        for name, subscriber in self._subscribers.items():
            for end, terms in (("src_ip", subscriber), ("dst_ip", subscriber.download or subscriber)):
                if end == usual or subscriber.download:
                    params = named(f"{end}:{name}", name, terms)
                    for prefix in subscriber.addresses:
                        (fields,) = ternary_fields(Match().model_copy(update={end: prefix}), device)
                        priority = 1 + prefix.prefixlen + (256 if end == usual else 0)
                        yield entry("aggregates", fields, "set_aggregate", params, priority)

    def _sent_to_controller(self, packet: PacketIn) -> None:
        if self.agent.clock.now() - self._last_notice >= NOTICE_SPACING:
            self._last_notice = self.agent.clock.now()
            name = self.agent.rule_ids.labels.get(packet.rule, "").removeprefix(RULE)
            text = (
                f"{name!r} sent {len(packet.frame)} bytes from port {packet.port}: {packet.frame[:64].hex()}"
            )
            self.agent.notice("rule", text)


def _scoped(rules: list[Rule], scope: str) -> list[Rule]:
    return [rule for rule in rules if rule.qos and rule.qos.scope == scope]
